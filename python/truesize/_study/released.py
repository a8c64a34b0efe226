"""Studies as checkpoints of format 1 know them: their digests, and the rule that `auto` then had.

That rule gave up the bootstrap where it was costly or the correction small. It serves only to
finish such a study as it was begun.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .._base.types import Array
from .._inference import Law, Tail
from .._storage import record_fingerprint
from .request import Request

WORK_LIMIT = 3e10
"""The most multiply-adds that `auto` spent on a bootstrap."""


class Released(NamedTuple):
    tag: str
    fields: Mapping[str, object]
    """Besides those that every model's experiment had."""
    auto: str
    gauge: str = ""
    methods: tuple[str, ...] = ()
    """If they are not those that the same call now gives."""

    def digest(self, request: Request, methods: tuple[str, ...]) -> str:
        shared = {"errors": request.errors, "alternative": request.alternative}
        fields = {**shared, "methods": methods, "draws": request.draws, **self.fields}
        return record_fingerprint(self.tag, fields)


def is_negligible(plain: Law, corrected: Tail) -> Array:
    """Whether the correction moves the size of a 5% test by less than half a point."""
    with np.errstate(all="ignore"):
        return np.asarray(np.abs(corrected.pvalue(plain.critical(0.05)) - 0.05) < 0.005)


def auto_for(work: float, plain: Law, corrected: Tail) -> str:
    return "analytic" if work > WORK_LIMIT or is_negligible(plain, corrected) else "bootstrap"


def resolved(methods: tuple[str, ...], auto: str) -> tuple[str, ...]:
    return tuple(auto if method == "auto" else method for method in methods)
