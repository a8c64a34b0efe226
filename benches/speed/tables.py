"""Default tables, from the data to the printed page, beside peers' uncorrected ones."""

from collections.abc import Iterator
from functools import partial

import pandas as pd
from numpy.testing import assert_allclose

import truesize as ts

from ..harness import Row, cpu_seconds, in_turns, installed
from .release import groups, table


def beside_linearmodels(firms: pd.DataFrame, target: float) -> Row:
    fit_of = partial(ts.sur, "invest ~ value + capital", firms, unit="firm", time="year")
    ours = partial(cpu_seconds, lambda: str(fit_of(ar1=True).summary(threads=1)), 0)
    work = f"SUR with AR(1), {firms.firm.nunique()} Grunfeld firms"
    baseline = "linearmodels, uncorrected"
    if not installed("linearmodels"):
        return Row(work, baseline, ours(), None)
    from linearmodels.system import SUR

    wide = firms.assign(firm=pd.factorize(firms.firm)[0]).pivot(index="year", columns="firm")
    formulas = {f"firm{f}": f"invest{f} ~ 1 + value{f} + capital{f}" for f in wide.invest}
    wide.columns = [f"{name}{firm}" for name, firm in wide.columns]

    def theirs() -> object:
        return SUR.from_formula(formulas, wide).fit(method="gls", cov_type="unadjusted")

    assert_allclose(sorted(theirs().params), sorted(fit_of().coef), rtol=1e-7)
    seconds = in_turns(ours, partial(cpu_seconds, lambda: str(theirs().summary), 0), 7)
    return Row(work, baseline, *seconds, target, at_most=True)


def beside_statsmodels() -> Row:
    model = ("y ~ x + C(group)", groups())
    ours, theirs = cpu_seconds(table(ts.ols, *model), 0), None
    if installed("statsmodels"):
        from statsmodels.formula.api import ols

        assert_allclose(ols(*model).fit(cov_type="HC3").bse["x"], ts.ols(*model).se["x"], rtol=1e-7)
        theirs = cpu_seconds(lambda: str(ols(*model).fit(cov_type="HC3").summary()), 0)
    work = "`ols` with 400 dummies on 2,000 rows"
    return Row(work, "statsmodels, plain HC3", ours, theirs, at_most=True)


def rows() -> Iterator[Row]:
    firms = ts.datasets.grunfeld()
    yield beside_linearmodels(firms[firms.firm.isin(["Chrysler", "IBM", "Westinghouse"])], 3)
    yield beside_linearmodels(firms, 2)
    yield beside_statsmodels()
