"""Size at 5% of the tests after FIML on Klein's Model I: `python -m benches.size.fiml [PART...]`.

The parts are `uncorrected`, `default`, `loglinear`, `others` and `refitted`.
"""

import sys
import warnings
from contextlib import suppress
from itertools import product

import numpy as np
from scipy.stats import chi2

import truesize as ts
from truesize._replicate.fiml import Cell, design, model, truth

CELLS = [Cell("historical", *cell) for cell in product(("static", "dynamic"), (21, 42))]
POSITIONS = {"all": list(range(12)), "[c]p": [1], "[i]p": [5], "[w1]x": [9]}


def size(fit, true, tested, **settings):
    """The percent rejected by each method, and the most samples that failed."""
    rows = POSITIONS[tested]
    hypothesis = (np.eye(12)[rows], true["coef"][rows])
    settings = {"resample": "normal", **settings}
    frame = fit.true_size(hypothesis, truth=true, levels=0.05, **settings).rejections
    return [f"{100 * rate:.1f}" for rate in frame["rate"]], frame["failed"].max()


def show(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def uncorrected():
    show("model", "T", "LR", "LM", "Hessian Wald", "robust Wald", "hc2", "hc3")
    walds = [{"statistic": "wald", "cov": cov} for cov in ("hessian", "sandwich", "hc2", "hc3")]
    for cell in CELLS:
        fit, settings = design(cell), {"reps": 10_000, "methods": "uncorrected"}
        tests = [{}, {"statistic": "lm"}, *walds]
        show(*cell[1:3], *(size(fit, truth(), "all", **settings, **test)[0][0] for test in tests))


def default():
    show("model", "T", "tested", "uncorrected", "analytic", "bootstrap", "failed")
    for seed, cell in enumerate(CELLS):
        for tested in ("all", "[c]p" if cell.model == "static" else "[w1]x"):
            rates, failed = size(design(cell), truth(), tested, reps=10_000, draws=19, seed=seed)
            show(*cell[1:3], tested, *rates, failed)


def loglinear():
    show("model", "T", "tested", "uncorrected", "analytic", "bootstrap", "failed")
    for seed, cell in enumerate(CELLS):
        fit = design(cell._replace(loglinear=True))
        for tested in ("all", "[c]p") if cell[1:3] == ("static", 21) else ("all",):
            rates, failed = size(fit, truth(True), tested, reps=2_000, draws=19, seed=seed)
            show(*cell[1:3], tested, *rates, failed)


def others():
    show("static, T = 21", "tested", "uncorrected", "bootstrap", "failed")
    data = ts.datasets.klein()
    fit = model(data)
    weak = {"coef": np.asarray(fit.coef), "sigma": np.asarray(fit.sigma)}
    cases = {
        "LR, FIML's estimates as truth": (fit, weak, {}),
        "LR, multivariate t(5) errors": (fit, truth(), {"errors": "multivariate-t"}),
        "LR, random signs": (fit, truth(), {"resample": "signs"}),
        "LM": (fit, truth(), {"statistic": "lm"}),
        "robust Wald": (fit, truth(), {"statistic": "wald", "cov": "sandwich"}),
    }
    for estimator in ("2sls", "liml", "3sls"):
        cases[f"Wald after {estimator}"] = (model(data, estimator=estimator), truth(), {})
    settings = {"reps": 3_000, "draws": 19, "methods": ["uncorrected", "bootstrap"]}
    for (name, (fit, true, options)), tested in product(cases.items(), ("all", "[i]p")):
        rates, failed = size(fit, true, tested, **settings, **options)
        show(name, tested, *rates, failed)


def static_sample(periods, generator):
    """The historical rows repeated, with the endogenous variables drawn from the truth."""
    data = ts.datasets.klein().iloc[np.arange(periods) % 21].reset_index(drop=True)
    (a, b, c), sigma = truth()["coef"].reshape(3, 4), truth()["sigma"]
    errors = generator.multivariate_normal(np.zeros(3), sigma, periods).T
    # Columns are c, i, w1, x and p; rows are the three equations and two identities.
    left = [
        [1, 0, -a[3], 0, -a[1]],
        [0, 1, 0, 0, -b[1]],
        [0, 0, 1, -c[1], 0],
        [-1, -1, 0, 1, 0],
        [0, 0, 1, -1, 1],
    ]
    right = [
        a[0] + a[2] * data.p_lag + a[3] * data.w2 + errors[0],
        b[0] + b[2] * data.p_lag + b[3] * data.k_lag + errors[1],
        c[0] + c[2] * data.x_lag + c[3] * data.trend + errors[2],
        data.g,
        -data.tax,
    ]
    data[["c", "i", "w1", "x", "p"]] = np.linalg.solve(left, np.array(right)).T
    return data.assign(k=data.k_lag + data.i)


def refitted():
    """The tests that `true_size` does not take, by a new fit of each sample."""
    show("static, T", "tested", "uncorrected", "bootstrap", "refused")
    coef, reps = truth()["coef"], 4_000
    tests = {
        "over-identification": lambda fit, **run: fit.overidentification(**run),
        "ratio": lambda fit, **run: fit.test(f"[i]p / [i]p_lag = {coef[5] / coef[6]}", **run),
        "product": lambda fit, **run: fit.test(f"[i]p * [w1]x = {coef[5] * coef[9]}", **run),
    }
    for periods in (21, 42):
        generator, pvalues = np.random.default_rng(periods), np.full((len(tests), 2, reps), np.nan)
        for seed in range(reps):
            fit = model(static_sample(periods, generator))
            for place, test in enumerate(tests.values()):
                with suppress(ts.TruesizeError):
                    result = test(fit, draws=19, seed=seed, threads=1, resample="normal")
                    usual = chi2.sf(result.statistic, getattr(result, "df", 1))
                    pvalues[place, :, seed] = usual, result.pvalue
        for name, found in zip(tests, pvalues, strict=True):
            rates = (f"{100 * rate:.1f}" for rate in (found <= 0.05).mean(1))
            show(periods, name, *rates, np.isnan(found[1]).sum())


if __name__ == "__main__":
    warnings.simplefilter("ignore", ts.TruesizeWarning)
    parts = {part.__name__: part for part in (uncorrected, default, loglinear, others, refitted)}
    for name in sys.argv[1:] or parts:
        parts[name]()
