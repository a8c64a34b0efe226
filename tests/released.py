"""Seeded calls of every model, whose results release d2baec3 left in `stored/d2baec3.zip`.

`python tests/released.py`, run with that release installed, writes the archive again. The studies
give their true values, so that their checkpoints do not depend on a processor's last bits.
"""

import json
import pickle
import tempfile
import warnings
import zipfile
from concurrent.futures import Future
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

import truesize as ts

ARCHIVE = Path(__file__).parent / "stored" / "d2baec3.zip"
MODEL = "invest ~ value + capital"
FIRMS = ts.datasets.grunfeld().query("firm in ['Chrysler', 'IBM', 'Westinghouse']")
IBM, KMENTA = FIRMS[FIRMS.firm == "IBM"], ts.datasets.kmenta()
PANEL = {"data": FIRMS, "unit": "firm", "time": "year"}
MARKET = {"demand": "q ~ p + d", "supply": "q ~ p + f + trend"}
LONG = dict(zip("yxz", np.random.default_rng(0).integers(-99, 99, (3, 600)) / 8, strict=True))

SYSTEM = ("[IBM]value = [Chrysler]value", "capital = 0.2")
SINGLE = ("value = 0.1", "value = 0.1, capital = 0.2")
SUPPLY = ("[supply]p = 0.1", "[supply]p = 0.1, [demand]d = 0.3")
CORRELATED = {"sigma": np.eye(3) + 1, "rho": 0.5}
UNEQUAL = {"variances": np.arange(1.0, 21)}
SOLVED = {"coef": [90, -0.25, 0.3, 50, 0.25, 0.25, 0.25], "sigma": [[3, 3], [3, 5]]}


class Case(NamedTuple):
    fit: object
    hypotheses: tuple
    truth: dict
    options: dict = {}  # noqa: RUF012


def _sur(**options):
    return lambda: ts.sur(MODEL, **PANEL, **options)


def _pcse(data=FIRMS, **options):
    return lambda: ts.ols(MODEL, data, unit="firm", time="year", cov="pcse", **options)


def _market(**options):
    return lambda: ts.simultaneous(MARKET, KMENTA, endogenous=["q", "p"], **options)


def _ols(cov):
    return lambda: ts.ols(MODEL, IBM, cov=cov, time="year")


CASES = {
    "sur": Case(_sur(), SYSTEM, {"sigma": np.eye(3) + 1}),
    "sur-ar1": Case(_sur(ar1=True), SYSTEM, CORRELATED),
    "sur-common-rho": Case(_sur(ar1=True, common_rho=True, dof="none"), SYSTEM, CORRELATED),
    "sur-iterated": Case(_sur(sigma="ml", rho=0.3), SYSTEM, CORRELATED),
    "sur-pooled": Case(_sur(ar1=True, common="value"), ("value = 0.1", SYSTEM[1]), CORRELATED),
    "sur-long": Case(
        lambda: ts.sur(["y ~ x", "z ~ x"], LONG), ("[y]x = 0", "x = 0"), {"sigma": np.eye(2) + 1}
    ),
    "gls-ar1": Case(
        lambda: ts.gls(MODEL, IBM, ar1=True, time="year"), SINGLE, {"rho": 0.5, "sigma": 1}
    ),
    "gls-exp": Case(lambda: ts.gls(MODEL, IBM, variance="value", link="exp"), SINGLE, UNEQUAL),
    "gls-amemiya": Case(
        lambda: ts.gls(MODEL, IBM, variance="value", estimator="amemiya"), SINGLE, UNEQUAL
    ),
    "gls-groups": Case(lambda: ts.gls(MODEL, FIRMS, groups="firm"), SINGLE, {"gamma": [1, 2, 4]}),
    "gls-long": Case(
        lambda: ts.gls("y ~ x + z", LONG, variance="z"),
        ("x = 0", "x = 0, z = 0"),
        {"variances": 1},
    ),
    "ols-hc3": Case(_ols("hc3"), SINGLE, UNEQUAL),
    "ols-classical": Case(_ols("classical"), SINGLE, UNEQUAL),
    "ols-ewc": Case(_ols("ewc"), SINGLE, {"variances": 1, "rho": 0.5}),
    "ols-newey-west": Case(_ols("newey-west"), SINGLE, {"variances": 1, "rho": 0.5}),
    "ols-all-lags": Case(_ols("all-lags"), SINGLE[:1], {"variances": 1, "rho": 0.5}),
    "pcse": Case(_pcse(), SINGLE, {"sigma": np.eye(3), "rho": 0.0}),
    "pcse-ar1": Case(_pcse(ar1=True), SINGLE, {"sigma": np.eye(3), "rho": 0.5}),
    "pcse-unbalanced": Case(
        _pcse(FIRMS.iloc[4:], ar1=True, rho="unit"), SINGLE, {"sigma": np.eye(3), "rho": 0.5}
    ),
    "fiml": Case(_market(), SUPPLY, SOLVED),
    "fiml-signs": Case(_market(), SUPPLY, SOLVED, {"resample": "signs"}),
    "fiml-wald": Case(_market(), SUPPLY, SOLVED, {"statistic": "wald"}),
    "3sls": Case(_market(estimator="3sls"), SUPPLY, SOLVED),
}
REPS = 120


@cache
def fitted(name):
    return CASES[name].fit()


def tests(name, **options):
    """Every method's p-value on each hypothesis, and the bootstrap's against each side."""
    fit, options = fitted(name), {"draws": 199, "seed": 3, **options, **CASES[name].options}
    found = {}
    for hypothesis in CASES[name].hypotheses:
        for method in METHODS:
            for side in ("two-sided", "greater", "less"):
                try:
                    result = fit.test(hypothesis, method=method, alternative=side, **options)
                except ts.TruesizeError:
                    continue
                found[f"{hypothesis} | {method} | {side}"] = [result.statistic, result.pvalue]
    return found


METHODS = ("uncorrected", "asymptotic", "analytic", "edgeworth", "cornish-fisher", "bootstrap")


def intervals(name, method, **options):
    options = {"draws": 199, "seed": 3, **options, **CASES[name].options}
    table = fitted(name).tidy(method=method, **options)
    return table[["p_value", "conf_low", "conf_high"]].to_numpy().tolist()


def study(name, joint, **options):
    """The default methods' power on a joint hypothesis, or their one-sided size on a single one."""
    options = {"reps": REPS, "draws": 19, "seed": 5, "levels": [0.05, 0.25, 0.5], **options}
    if name == "independence":
        return fitted("sur").independence(draws=19).power([0.4], **options)
    case = CASES[name]
    options |= {"truth": case.truth, **case.options}
    if joint:
        return fitted(name).power(case.hypotheses[-1], [0.01], errors="t", **options)
    return fitted(name).true_size(case.hypotheses[0], alternative="less", **options)


STUDIES = [*((name, joint) for name in CASES for joint in (False, True)), ("independence", True)]


def results():
    """Objects besides fits that users may have pickled."""
    fit = fitted("sur-ar1")
    return {
        "test": fit.test(SYSTEM[0], method="analytic"),
        "nonlinear test": fitted("fiml").test("[supply]p * [demand]d = 0", method="asymptotic"),
        "summary": fit.summary(method="analytic"),
        "study": study("sur-ar1", True),
        "independence": fitted("sur").independence(draws=19),
        "power function": fit.approximate_power(SYSTEM[0]),
        "replication": ts.replicate("rothenberg-1"),
    }


class _Stopping:
    """An executor that finishes one piece of a study, and is then interrupted."""

    def __init__(self):
        self.is_spent = False

    def submit(self, function, piece):
        future = Future()
        if self.is_spent:
            future.set_exception(KeyboardInterrupt())
        else:
            self.is_spent = True
            future.set_result(function(piece))
        return future


def _half_finished(name, joint, folder):
    from truesize._study.driver import _Cutter

    path, usual = Path(folder, f"{name}-{joint}"), _Cutter._next_length
    _Cutter._next_length = lambda _: REPS // 2
    try:
        study(name, joint, checkpoint=path, executor=_Stopping())
    except KeyboardInterrupt:
        return path.read_bytes()
    finally:
        _Cutter._next_length = usual


def _write():
    pinned = {"tests": {}, "intervals": {}, "studies": {}}
    with zipfile.ZipFile(ARCHIVE, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in CASES:
            pinned["tests"][name] = tests(name)
            for method in ("uncorrected", "bootstrap"):
                pinned["intervals"][f"{name} {method}"] = intervals(name, method)
            archive.writestr(f"{name}.pickle", pickle.dumps(fitted(name)))
        with tempfile.TemporaryDirectory() as folder:
            for name, joint in STUDIES:
                archive.writestr(f"{name}-{joint}.npz", _half_finished(name, joint, folder))
                pinned["studies"][f"{name}-{joint}"] = json.loads(study(name, joint).to_json())
                if name != "independence":
                    named = study(name, joint, methods="bootstrap").rejections.rate.tolist()
                    pinned["studies"][f"{name}-{joint} bootstrap"] = named
        archive.writestr("results.pickle", pickle.dumps(results()))
        archive.writestr("pinned.json", json.dumps(pinned))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    _write()
