"""Exact tests that the errors of several equations are independent (Dufour and Khalaf, 2000)."""

from .pvalues import Sampler
from .result import Independence
from .testing import independence, independence_tests
