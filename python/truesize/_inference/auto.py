"""What `method="auto"` stands for, in a test and in a study. It never trades the level for time.

Which errors a bootstrap draws is settled in the core, by `resample::choose`.
"""

from typing import NamedTuple

import numpy as np

from .._base.types import Array, Values

LONG = 100
"""A long sample has this many periods for each parameter, and this many effective blocks."""
_LARGEST_RHO = 0.9


class Auto(NamedTuple):
    """What a model offers in place of the bootstrap."""

    default: str | None = None
    """A method that holds its level without draws."""
    if_long: str | None = None
    """One that does where `may_skip`, for a sample that has periods enough."""
    if_normal: str | None = None
    """One that does under normal errors of constant variance."""

    @classmethod
    def of(cls, periods: int, parameters: int, if_long: str = "sandwich") -> "Auto":
        """`parameters` counts the equations, and the most coefficients in one."""
        return cls(if_long=if_long if periods >= LONG * parameters else None)

    def under(self, resample: str) -> "Auto":
        """Naming a scheme asks for its draws."""
        return {"auto": self, "normal": Auto(self.default or self.if_normal)}.get(resample, Auto())


def may_skip(effective_blocks: Values, largest_rho: Values) -> Array:
    return np.greater_equal(effective_blocks, LONG) & np.less_equal(largest_rho, _LARGEST_RHO)
