"""What `method="auto"` does where the default test is a bootstrap."""

from typing import Any

from .laws import Reference

WORK_LIMIT = 3e10
"""The most multiply-adds that `auto` spends on a bootstrap."""
NEGLIGIBLE = 0.005
"""A correction is negligible when it moves the size of a 5% test by less than this."""


def is_negligible(plain: Reference, analytic: Reference) -> Any:
    """Whether the correction is, for one sample or for each of an array of them."""
    return abs(analytic.pvalue(plain.critical(0.05)) - 0.05) < NEGLIGIBLE


def auto_method(work: float, plain: Reference, analytic: Reference) -> tuple[str, tuple[str, ...]]:
    """The method and its warnings. Neither the clock nor the statistic has a say."""
    if is_negligible(plain, analytic):
        return "analytic", ()
    if work <= WORK_LIMIT:
        return "bootstrap", ()
    return "analytic", (
        f"The bootstrap would take more than {WORK_LIMIT:.0e} operations, so the analytic test "
        "stands in. It may reject too often; pass method='bootstrap' to run the bootstrap anyway.",
    )
