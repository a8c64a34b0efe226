"""The default test with a lagged response: `python -m benches.size.lagged [part ...]`."""

import itertools
import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.signal import lfilter

import truesize as ts
from truesize._base.engine import Errors, Question, Resampling, Run

BURN_IN, STARTS = 60, 10
"""Each cell's samples are spread over so many draws of x and of the first periods."""
DYNAMIC, EFFECTS = "y ~ lag(y) + x", "y ~ 0 + lag(y) + x + C(unit)"
CELLS = [
    (0.0, "t(3)", False), (0.5, "growing", True), (0.8, "t(3)", True), (0.95, "normal", False),
    (0.95, "growing", True), (1.0, "normal", True), (1.0, "growing", False),
]  # fmt: skip
"""The lag's coefficient, the errors, and whether the intercept shifts: a drift at a unit root."""


@dataclass(frozen=True)
class Design:
    name: str
    periods: int
    units: int = 1
    options: dict = field(default_factory=dict)
    formula: str = DYNAMIC
    entry: Callable = ts.ols
    correlation: float = 0.5
    missing: float = 0.0
    """The share of rows that are absent."""
    reps: int = 2_000

    def fit(self, data):
        keys = {"unit": "unit", "time": "t"} if self.units > 1 else {"time": "t"}
        return self.entry(self.formula, data, **keys, **self.options)

    @property
    def sigma(self):
        sd = np.linspace(0.6, 1.5, self.units) if self.units > 1 else np.ones(1)
        return np.outer(sd, sd) * np.where(np.eye(self.units), 1, self.correlation)

    def sample(self, gamma, random):
        """x is AR(1) 0.8 with variance 1."""
        shape = (BURN_IN + self.periods + 1 + (":2" in self.formula), self.units)
        u = random.normal(size=shape) @ np.linalg.cholesky(self.sigma).T
        x = lfilter([0.6], [1, -0.8], random.normal(size=shape), axis=0)
        y = lfilter([1], [1, -gamma], (1 - gamma) * x + u, axis=0)
        unit, t = np.divmod(np.arange(y[BURN_IN:].size), len(y) - BURN_IN)
        columns = {"y": y[BURN_IN:].T.ravel(), "x": x[BURN_IN:].T.ravel(), "unit": unit, "t": t}
        kept = random.random(len(t)) >= self.missing
        return {name: values[kept] for name, values in columns.items()}

    def truth(self, fit, gamma, errors, is_shifted, random):
        def value(name):
            term = name.split("]", 1)[1] if name.startswith("[") else name
            if term == "Intercept" or term.startswith("C(unit)"):
                return is_shifted * 0.5 * (random.normal() if self.units > 1 else 1)
            return {"lag(y)": gamma, "x": 1 - gamma}.get(term, 0.0)

        truth = {"coef": [value(name) for name in fit.coef.index]}
        if errors == "growing":
            truth["scale"] = np.linspace(1, 5, self.periods)
        if self.entry is ts.sur or self.options.get("cov") == "pcse":
            return truth | {"sigma": self.sigma}
        truth["variances"] = self.sigma.diagonal()[fit._sample.units] if self.units > 1 else 1.0
        return truth | ({"correlation": self.correlation} if "cluster" in self.options else {})

    def hypotheses(self, gamma):
        own = "[0]" * (self.entry is ts.sur)
        lags = f"{own}lag(y)" + " + lag(y, 2)" * (":2" in self.formula)
        lag, slope = f"{lags} = {gamma}", f"{own}x = {1 - gamma}"
        joint = f"lag(y) = {gamma}" if own and not self.options else f"{lag}, {slope}"
        return lag, slope, f"{own}x + {lags} = 1", joint

    def rates(self, gamma, errors, is_shifted, method="auto"):
        random, total = np.random.default_rng(1), np.zeros(4)
        reps = self.reps // STARTS if method == "auto" else 30
        options = {"reps": reps, "draws": 39, "levels": 0.05, "methods": method, "threads": 1}
        for seed in range(STARTS):
            fit = self.fit(self.sample(gamma, random))
            truth = self.truth(fit, gamma, errors, is_shifted, random)
            law = errors.replace("growing", "normal")
            for j, text in enumerate(self.hypotheses(gamma)):
                study = fit.true_size(text, truth=truth, errors=law, seed=seed, **options)
                total[j] += study.rejections.rate[0]
        return 100 * total / STARTS


def panel(name, units, periods, extra="", correlation=0.5, missing=0.0, **options):
    return Design(name, periods, units, options, EFFECTS + extra, ts.ols, correlation, missing)


def system(name, units, periods, **options):
    return Design(name, periods, units, options, entry=ts.sur)


PARTS = {
    "single": [
        Design("One equation, T = 20", 20, reps=4_000),
        Design("T = 40", 40, reps=4_000),
        Design("T = 100", 100, reps=8_000),
        Design("T = 20, a trend", 20, formula=f"{DYNAMIC} + t", reps=4_000),
        Design("T = 20, two lags", 20, formula="y ~ lag(y, 1:2) + x", reps=4_000),
    ],
    "system": [
        system("SUR, 3 equations, T = 20", 3, 20),
        system("6 equations, common slopes", 6, 20, common=["lag(y)", "x"]),
    ],
    "panel": [
        panel("PCSE, 10 units by 20", 10, 20, cov="pcse"),
        panel("PCSE, 50 by 10, correlation 0.1", 50, 10, correlation=0.1, cov="pcse"),
        panel("Period clusters and effects, 20 by 15", 20, 15, " + C(t)", cluster="t"),
    ],
    "other": [
        panel("PCSE, 10 by 20, a tenth of the rows absent", 10, 20, missing=0.1, cov="pcse"),
        panel("Unit clusters, 50 independent units by 5", 50, 5, correlation=0, cluster="unit"),
        panel("Unit clusters, 12 by 15", 12, 15, correlation=0, cluster="unit"),
    ],
}


def power() -> None:
    print("| Model | Hypothesis | Truth | Power |\n" + "|---" * 4 + "|")
    single, three = Design("One equation, T = 40", 40), system("SUR, 3 equations, T = 40", 3, 40)
    for design, gamma, step in (
        (single, 0.6, 0.3), (three, 0.6, 0.3), (PARTS["panel"][0], 0.7, 0.2),
        (PARTS["other"][1], 0.7, 0.2), (PARTS["other"][2], 0.7, 0.2),
    ):  # fmt: skip
        random, total, text = np.random.default_rng(1), 0, design.hypotheses(gamma)[0]
        for seed in range(STARTS):
            fit = design.fit(design.sample(gamma, random))
            options = {"reps": 50, "levels": 0.05, "methods": "auto", "seed": seed}
            truth = design.truth(fit, gamma, "normal", False, random)
            rows = fit.power(text, [-step, step], truth=truth, **options).rejections
            total += 100 * rows.sort_values("effect").rate.to_numpy() / STARTS
        truths = f"{gamma - step:.1f} / {gamma + step:.1f}"
        print(
            f"| {design.name} | {gamma} | {truths} | {total[0]:.0f} / {total[2]:.0f} |", flush=True
        )


def predictive() -> None:
    """The shocks of y and x correlate at -0.95."""
    print("| x's root | T | Default | Greater | Usual |\n" + "|---" * 5 + "|")
    equations, sigma = {"y": "y ~ lag(x)", "x": "x ~ lag(x)"}, np.array([[1, -0.95], [-0.95, 1]])
    for root, periods in itertools.product((0.95, 1.0), (20, 40)):
        random, total = np.random.default_rng(1), np.zeros(3)
        truth = {"coef": [0, 0, 0, root], "sigma": sigma}
        for seed in range(STARTS):
            y, shocks = random.multivariate_normal([0, 0], sigma, BURN_IN + periods + 1).T
            fit = ts.sur(
                equations, {"y": y[BURN_IN:], "x": lfilter([1], [1, -root], shocks)[BURN_IN:]}
            )
            options = {"reps": 500, "draws": 39, "levels": 0.05, "truth": truth, "seed": seed}
            asked = (
                {"methods": "auto"},
                {"methods": "auto", "alternative": "greater"},
                {"methods": "uncorrected"},
            )
            total += [
                fit.true_size("[y]lag(x) = 0", **options, **own).rejections.rate[0] for own in asked
            ]
        figures = " | ".join(f"{rate:.1f}" for rate in 100 * total / STARTS)
        print(f"| {root} | {periods} | {figures} |", flush=True)


def rivals(reps: int = 1_000) -> None:
    """Tests that are not shipped, or that take the lag as fixed, on the same samples."""
    print("| Design | Test | Size | Power |\n" + "|---" * 4 + "|")
    for design in PARTS["other"][1:]:
        found = np.zeros((2, 3))
        for seed, (row, gamma) in itertools.product(range(reps), enumerate((0.7, 0.5))):
            random = np.random.default_rng(seed)
            fit = replace(design, formula=f"{DYNAMIC} | unit").fit(design.sample(gamma, random))
            units, periods = fit._sample.units, fit._error_model.periods
            for column, blocks in enumerate((np.arange(fit.nobs), periods, units)):
                signs = random.choice([-1.0, 1.0], (39, fit.nobs))[:, blocks].ravel()
                asked = Question(
                    Resampling("signs", "two-sided", 39), Run(0, 39), None, Errors(given=signs)
                )
                found[row, column] += (
                    fit._lagged.bootstrap(np.eye(1, 2), [0.7], asked)[0].pvalue <= 0.05
                )
        for name, rates in zip(("row", "period", "unit"), 100 * found.T / reps, strict=True):
            print(
                f"| {design.name} | Signs by {name} | {rates[0]:.1f} | {rates[1]:.0f} |", flush=True
            )
    design, found = Design("One equation, T = 30, a growing variance", 30), np.zeros((2, 2))
    for seed, (row, gamma) in itertools.product(range(reps), enumerate((0.9, 0.5))):
        data = design.sample(0.0, np.random.default_rng(seed))
        shocks = (data["y"] - data["x"]) * np.exp(data["t"] / 30)
        data["y"] = lfilter([1], [1, -gamma], 0.1 * data["x"] + shocks)
        fits = ts.gls(DYNAMIC, data, time="t", variance="t", link="exp"), design.fit(data)
        found[row] += [fit.test("lag(y) = 0.9", draws=39, seed=seed).pvalue <= 0.05 for fit in fits]
    for name, rates in zip(("`gls`", "`ols`"), 100 * found.T / reps, strict=True):
        print(f"| {design.name} | {name} | {rates[0]:.1f} | {rates[1]:.0f} |")


def main() -> None:
    warnings.simplefilter("ignore", ts.TruesizeWarning)
    parts = sys.argv[1:] or [*PARTS, "power", "predictive", "rivals"]
    print("| Model | Samples | Lag | Slope | Long run | Joint | Usual |\n" + "|---" * 7 + "|")
    for design in (design for part in parts for design in PARTS.get(part, [])):
        found = np.array([design.rates(*cell) for cell in CELLS])
        spans = " | ".join(f"{column.min():.1f}-{column.max():.1f}" for column in found.T)
        usual = design.rates(*CELLS[3], "uncorrected").max()
        print(f"| {design.name} | {design.reps:,} | {spans} | {usual:.0f} |", flush=True)
    if "power" in parts:
        power()
    if "predictive" in parts:
        predictive()
    if "rivals" in parts:
        rivals()


if __name__ == "__main__":
    main()
