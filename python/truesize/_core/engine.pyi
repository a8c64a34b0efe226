from .._engine import Errors, Run
from .._types import Floats

__all__ = ["draw_errors", "instruction_sets"]

def instruction_sets() -> list[str]: ...
def draw_errors(errors: Errors, equations: int, periods: int, run: Run) -> Floats: ...
