"""The likelihood ratio after REML: lanes beside the same code one sample at a time, and a table."""

import warnings
from collections.abc import Iterator
from functools import partial

import truesize as ts
from truesize._base.engine import Question, Resampling, Run

from ..harness import Row, cpu_seconds, in_turns
from ..size.grid import GRUNFELD, INVEST, PANEL, THREE

fitted = partial(ts.sur, INVEST, **PANEL, ar1=True, estimator="reml")


def ratios(data: object, count: int, target: float) -> Row:
    """Normal draws under a true hypothesis on one slope."""
    fit = fitted(data)
    H, likelihood = fit._hypothesis("[IBM]value").H, fit._system.likelihood

    def pvalue(isa: str | None) -> float:
        run = Run(0, count, threads=1, isa=isa)
        question = Question(Resampling("normal", "two-sided", count), run)
        tested = (H, H @ fit._estimate * 1.1)
        return likelihood.bootstrap(fit._solved.core, tested, False, question)[0].pvalue

    def seconds(isa: str | None) -> float:
        return cpu_seconds(partial(pvalue, isa), 0.05) / count

    assert pvalue(None) == pvalue("scalar")
    ours, scalar = in_turns(partial(seconds, None), partial(seconds, "scalar"))
    return Row(f"REML ratio ({len(fit.rho)}, 20, 3)", "scalar path", ours, scalar, target)


def rows() -> Iterator[Row]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ts.TruesizeWarning)
        found = [ratios(THREE, 4_000, 4), ratios(GRUNFELD, 400, 3)]
        table = cpu_seconds(lambda: str(fitted(THREE).summary(threads=1)))
    yield from found
    yield Row("REML fit and table of three Grunfeld firms", "one second", table, 1, 1, at_most=True)
