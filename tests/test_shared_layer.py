"""What the shared bootstrap and the shared errors give every model."""

import pickle

import numpy as np
import pytest
from every_family import FAMILIES, named, sample_data
from memory import added_memory

import truesize as ts
from truesize._base.engine import NORMAL, Run
from truesize._base.errors import InternalError
from truesize._core.engine import draw_errors

pytestmark = pytest.mark.filterwarnings("ignore::truesize.TruesizeWarning")
MARKET = {"demand": "q ~ p + d", "supply": "q ~ p + f + trend"}


def market():
    return ts.simultaneous(MARKET, ts.datasets.kmenta(), endogenous=["q", "p"])


def test_a_panic_is_a_bug_and_not_bad_input():
    with pytest.raises(InternalError, match="report this bug") as caught:
        market()._model.system.residuals(np.zeros(1))
    assert not isinstance(caught.value, ValueError)
    assert type(pickle.loads(pickle.dumps(caught.value))) is InternalError


def test_nothing_swallows_a_panic_in_the_search_for_an_interval(monkeypatch):
    def truncated(spec, observed, *rest):
        observed.null_coef = observed.null_coef[:1]
        return system.bootstrap(spec, observed, *rest)

    class Broken:
        bootstrap = staticmethod(truncated)

        def __getattr__(self, name):
            return getattr(system, name)

    fit = market()
    system = fit._model.system
    monkeypatch.setitem(vars(fit._model), "system", Broken())
    for call in (fit.confint, fit.summary, fit.test("[demand]p = 0", method="asymptotic").compare):
        with pytest.raises(InternalError):
            call()


@pytest.mark.parametrize("family", FAMILIES)
def test_restrictions_are_independent_in_any_units(family):
    data = sample_data()
    plain, scaled = (
        FAMILIES[family](d) for d in (data, data.assign(x=data.x / 1e6, z=data.z * 1e9))
    )
    x, z = named(plain, "x"), named(plain, "z")
    for method in ("uncorrected", "bootstrap"):
        expected = plain.test(f"{x} = 0, {z} = 0", method=method, draws=39)
        found = scaled.test(f"{x} = {z}, {x} = 0", method=method, draws=39)
        assert found.statistic == pytest.approx(expected.statistic, rel=1e-5)
        assert found.pvalue == pytest.approx(expected.pvalue, rel=1e-3)


def test_an_interval_reaches_past_a_hole():
    d, f, u, v = np.random.default_rng(37).standard_normal((4, 25))
    p = (0.3 * d - f + u - v) / 2
    data = {"p": p, "q": -p + 0.3 * d + u, "d": d, "f": f}
    equations = {"demand": "q ~ p + d", "supply": "q ~ p + f"}
    fit = ts.simultaneous(equations, data, endogenous=["q", "p"])
    options = {"resample": "normal"}
    low = fit.confint(**options).conf_low["[demand]d"]
    assert fit.test("[demand]d = -0.048", **options).pvalue > 0.05 and low < -0.048
    pvalues = [fit.test(f"[demand]d = {low + step}", **options).pvalue for step in (-1e-3, 1e-4)]
    assert pvalues[0] <= 0.05 < pvalues[1]


def test_a_summary_tests_overidentification_with_its_own_options():
    fit = market()

    def note(**options):
        return next(note for note in fit.summary(**options).notes if "Over-ident" in note)

    options = {"draws": 39, "seed": 4, "resample": "normal"}
    assert f"bootstrap p = {fit.overidentification(**options).pvalue:.3g} " in note(**options)
    assert note(**options) != note(**{**options, "draws": 59})
    assert "bootstrap" not in note(method="uncorrected")


def test_the_measure_of_memory_sees_the_core():
    with added_memory() as added:
        draw_errors(NORMAL, 1, 1000, Run(0, 10_000))
    assert added.peak > 70e6


def test_a_misspelt_keyword_gets_a_hint():
    fit = market()
    for call in (fit.summary, fit.tidy, fit.confint):
        with pytest.raises(ts.TruesizeError, match="Did you mean 'draws'"):
            call(drawz=9)
    with pytest.raises(ts.TruesizeError, match="no option 'sigma_one'"):
        fit.true_size("[demand]p = 0", sigma_one=True)
