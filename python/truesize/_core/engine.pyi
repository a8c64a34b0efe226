from typing import type_check_only

from .._base.engine import ErrorProcess, Errors, Run
from .._base.types import Floats

__all__ = ["draw_errors", "draw_process", "instruction_sets", "processors"]

def instruction_sets() -> list[str]: ...
def processors() -> int: ...
def draw_errors(errors: Errors, equations: int, periods: int, run: Run) -> Floats: ...
def draw_process(
    process: ErrorProcess,
    shape: tuple[int, int],
    ragged: tuple[list[int], list[int]] | None,
    run: Run,
) -> Floats: ...

@type_check_only
class Verdict:
    """A bootstrap's answer, or only the last four fields for the sandwich test."""

    is_flipped: bool
    in_patterns: bool
    pvalue: float
    low: float
    high: float
    draws: int
    failed: int
    unconverged: int
    unsolved: int
    at_bound: bool
    rho: Floats
    statistics: Floats | None
    effective_blocks: float
    statistic: float
    std_error: float
    largest_rho: float

@type_check_only
class Nested:
    """Each sample's bootstrap p-value, or the other fields for its sandwich test."""

    pvalue: Floats
    statistic: Floats
    effective_blocks: Floats
    largest_rho: Floats
