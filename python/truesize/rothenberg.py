"""The examples and closed forms of Rothenberg (1984), and his theory for any covariance function.

A fit's own power function is its `approximate_power`.
"""

from ._power.closed_forms import ar1_power, groupwise_power, heteroscedastic_power
from ._power.covariance import covariance_test
from ._power.examples import GlsTest, ar1_test, groupwise_test

__all__ = [
    "GlsTest",
    "ar1_power",
    "ar1_test",
    "covariance_test",
    "groupwise_power",
    "groupwise_test",
    "heteroscedastic_power",
]
