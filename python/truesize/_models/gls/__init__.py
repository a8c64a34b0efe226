"""Feasible GLS for one equation."""

from .entry import gls
from .fit import GlsFit
