"""The papers' simulation tables, rerun on demand.

A family's module, `_replicate/FAMILY.py`, holds a function per table or set of tables, and lists
each in `EXPERIMENTS`:

    def table_1(reps: int, seed: int, threads: int | None) -> Replication

The arguments are already checked, and can be passed on to `true_size`. The function must work with
as few as 20 replications, which the tests use.
"""

from importlib import import_module
from typing import NamedTuple

from .._base import checks
from .table import Replication, Row

__all__ = ["EXPERIMENTS", "Replication", "Row", "replicate"]


class Entry(NamedTuple):
    module: str
    function: str
    reps: int
    """The number of replications when the user gives none."""
    description: str


EXPERIMENTS: dict[str, Entry] = {
    # Heteroscedastic regression
    "gls-1": Entry("gls", "table_1", 1_000, "t tests after heteroscedastic GLS, Table 1"),
    "gls-2": Entry("gls", "table_2", 1_000, "F tests after heteroscedastic GLS, Table 2"),
    # Independence of equations
    "independence-2": Entry("independence", "table_2", 5_000, "Dufour and Khalaf, Table 2: sizes"),
    "independence-3": Entry("independence", "table_3", 2_000, "Dufour and Khalaf, Table 3: power"),
    # Robust least squares
    "rothenberg-1": Entry("ols", "table_1", 1, "Size corrections and deficiencies, Table 1"),
    # Seemingly unrelated regressions
    "sur-1a": Entry("sur", "table_1a", 1_000, "SUR with AR(1) errors: t tests, upper tail"),
    "sur-1b": Entry("sur", "table_1b", 1_000, "SUR with AR(1) errors: t tests, lower tail"),
    "sur-2": Entry("sur", "table_2", 1_000, "SUR with AR(1) errors: F tests of all slopes"),
    # Simultaneous equations
    "fiml-historical": Entry("fiml", "historical", 1_000, "Klein's model on its own regressors"),
    "fiml-random": Entry("fiml", "random", 500, "Klein's model on random regressors"),
    "fiml-loglinear": Entry("fiml", "loglinear", 500, "Klein's model with a log-linear equation"),
}


def replicate(
    name: str, *, reps: int | None = None, seed: int = 0, threads: int | None = None
) -> Replication:
    """Rerun a paper's experiment, and set the results beside the published ones.

    Parameters
    ----------
    name : str
        The experiment, such as ``"sur-1a"``. An unknown name is answered with the known ones.
    reps : int, optional
        The replications for each figure. Each experiment has its own default.
    seed : int
        Fixes the results, whatever the number of threads.
    threads : int, optional
        The most threads to use; by default every processor.

    Returns
    -------
    Replication
    """
    entry = EXPERIMENTS[checks.choice("name", name, EXPERIMENTS)]
    if reps is None:
        reps = entry.reps
    reps = checks.whole_number("reps", reps, 1, checks.MAX_REPLICATIONS)
    rerun = getattr(import_module(f".{entry.module}", __name__), entry.function)
    return rerun(reps, checks.seed(seed), checks.threads(threads) or None)
