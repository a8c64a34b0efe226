"""Rothenberg's (1984) size corrections, power functions and deficiencies, for every family."""

from .expansion import Expansion, GlsExpansion, OlsExpansion
from .function import PowerFunction
from .methods import PowerMethods, PowerTerms
