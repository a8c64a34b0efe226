"""The settings that the core's replication engine reads."""

import os
from dataclasses import dataclass, field

from .._storage import storable
from .types import Floats


def _forced_isa() -> str | None:
    return os.environ.get("TRUESIZE_ISA")


@dataclass(frozen=True)
class Run:
    """Replications `first` to `first + count - 1` of the stream that `seed` names."""

    seed: int
    count: int
    first: int = 0
    threads: int = 0
    """The most threads to use; 0 means one per processor."""
    isa: str | None = field(default_factory=_forced_isa)
    """An instruction set to use in place of the best one. It never changes a result."""


@storable("errors")
@dataclass(frozen=True, eq=False)
class Errors:
    """The law of the errors before a model gives them their covariance."""

    law: str = "normal"
    """`normal`, `t`, `multivariate-t` or `skewed` (a centred chi-square), with unit variance."""
    df: float = 0.0
    given: Floats | None = None
    """The errors themselves, one replication after another, in place of the law."""


NORMAL = Errors()
