"""Simultaneous equations: FIML, 3SLS, 2SLS and LIML, linear and nonlinear."""

from .entry import simultaneous
from .fit import SimultaneousFit
