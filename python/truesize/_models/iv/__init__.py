"""One equation with instrumental variables."""

from .entry import iv
from .fit import IvFit
