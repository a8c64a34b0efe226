"""Size at 5% of the tests after FIML on Klein's Model I: `python -m benches.size.fiml [PART...]`.

The parts are `uncorrected`, `default`, `loglinear` and `others`.
"""

import sys
import warnings
from itertools import product

import numpy as np

import truesize as ts
from truesize._replicate.fiml import Cell, design, model, truth

CELLS = [Cell("historical", *cell) for cell in product(("static", "dynamic"), (21, 42))]
POSITIONS = {"all": list(range(12)), "[c]p": [1], "[i]p": [5], "[w1]x": [9]}


def size(fit, true, tested, **settings):
    """The percent rejected by each method, and the most samples that failed."""
    rows = POSITIONS[tested]
    hypothesis = (np.eye(12)[rows], true["coef"][rows])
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
    show("model", "T", "tested", "uncorrected", "analytic", "default", "failed")
    for seed, cell in enumerate(CELLS):
        for tested in ("all", "[c]p" if cell.model == "static" else "[w1]x"):
            rates, failed = size(design(cell), truth(), tested, reps=10_000, draws=19, seed=seed)
            show(*cell[1:3], tested, *rates, failed)


def loglinear():
    show("model", "T", "tested", "uncorrected", "analytic", "default", "failed")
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


if __name__ == "__main__":
    warnings.simplefilter("ignore", ts.TruesizeWarning)
    parts = {part.__name__: part for part in (uncorrected, default, loglinear, others)}
    for name in sys.argv[1:] or parts:
        parts[name]()
