from typing import type_check_only

from .._base.engine import Run
from .._base.types import Floats

__all__ = ["NAMES", "check"]

NAMES: list[str]

def check(given: object, wanted: list[bool], run: Run) -> Found: ...

@type_check_only
class Found:
    statistic: Floats
    pvalue: Floats
