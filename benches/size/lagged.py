"""The default test with a lagged response: `python -m benches.size.lagged [part ...]`.

Every sample has its own regressor and start, and goes through the public functions.
"""

import itertools
import sys
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

import truesize as ts

BURN_IN = 60
PANEL = {"unit": "unit", "time": "t"}
DYNAMIC = "y ~ lag(y) + x"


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
        return self.entry(self.formula, data, **(PANEL if self.units > 1 else {}), **self.options)


def sample(design, gamma, slope, errors, is_shifted, random):
    """x is AR(1) 0.8 with variance 1. A shift in the intercept is a drift at a unit root."""
    units, periods = design.units, design.periods + 1
    shape = (BURN_IN + periods, units + 1)
    u = random.standard_t(3, shape) / 3**0.5 if errors == "t(3)" else random.normal(size=shape)
    u = design.correlation**0.5 * u[:, :1] + (1 - design.correlation) ** 0.5 * u[:, 1:]
    u = random.standard_t(3, u.shape) / 3**0.5 if errors == "t(3)" and units == 1 else u
    u *= np.linspace(0.6, 1.5, units) if units > 1 else 1
    u[BURN_IN:] *= np.linspace(1, 5 if errors == "growing" else 1, periods)[:, None]
    u[BURN_IN + 1 :] += is_shifted * 0.5 * (random.normal(size=units) if units > 1 else 1)
    from scipy.signal import lfilter

    x = lfilter([0.6], [1, -0.8], random.normal(size=u.shape), axis=0)
    y = lfilter([1], [1, -gamma], slope * x + u, axis=0)
    unit, t = np.divmod(np.arange(units * periods), periods)
    kept = random.random(len(t)) >= design.missing
    columns = {"y": y[BURN_IN:].T.ravel(), "x": x[BURN_IN:].T.ravel(), "unit": unit, "t": t}
    return {name: values[kept] for name, values in columns.items()}


def hypotheses(design, gamma):
    own = "[0]" * (design.entry is ts.sur)
    lag, slope = f"{own}lag(y) = {gamma}", f"{own}x = {1 - gamma}"
    return lag, slope, f"{own}x + {own}lag(y) = 1", f"{lag}, {slope}"


def rates(design, gamma, errors, is_shifted, truth=None, draws=39):
    """Of the default and the usual test on each hypothesis, and then of the lag's two tails."""
    random, counts = np.random.default_rng(1), np.zeros(10)
    for seed in range(design.reps):
        fit = design.fit(
            sample(design, gamma if truth is None else truth, 1 - gamma, errors, is_shifted, random)
        )
        texts = hypotheses(design, gamma)
        tests = [
            fit.test(text, draws=draws, seed=seed) for text in texts[: 4 if truth is None else 1]
        ]
        counts[: len(tests)] += [test.pvalue <= 0.05 for test in tests]
        counts[4 : 4 + len(tests)] += [test.p_uncorrected <= 0.05 for test in tests]
    return 100 * counts / design.reps


def panel(name, units, periods, effects="unit", correlation=0.5, missing=0.0, **options):
    formula = f"{DYNAMIC} | {effects}"
    return Design(name, periods, units, options, formula, ts.ols, correlation, missing, 1_000)


PARTS = {
    "single": [
        Design("One equation, T = 20", 20),
        Design("T = 20, with a trend", 20, formula=f"{DYNAMIC} + t"),
        Design("T = 100", 100),
    ],
    "system": [
        Design("SUR, 3 equations, T = 20", 20, 3, entry=ts.sur, reps=1_000),
        Design(
            "6 equations, common slopes",
            20,
            6,
            {"common": ["lag(y)", "x"]},
            entry=ts.sur,
            reps=1_000,
        ),
    ],
    "panel": [
        panel("PCSE, 10 units, T = 20", 10, 20, cov="pcse"),
        panel("PCSE, 50 units, T = 10", 50, 10, correlation=0.1, cov="pcse"),
        panel("Period clusters and effects, 20 by 15", 20, 15, "unit + t", cluster="t"),
    ],
    "other": [
        panel("The same, a tenth of the rows absent", 20, 15, "unit + t", missing=0.1, cluster="t"),
        panel("Unit clusters, 50 independent units, T = 5", 50, 5, correlation=0, cluster="unit"),
        panel(
            "Unit clusters, 12 units, T = 15, period effects", 12, 15, "unit + t", cluster="unit"
        ),
    ],
}
CELLS = [
    (0.5, "normal", False),
    (0.8, "t(3)", True),
    (0.95, "growing", False),
    (1.0, "normal", True),
]


def lines(designs) -> Iterator[str]:
    for design in designs:
        found = np.array([rates(design, *cell) for cell in CELLS])
        usual = found[:, 4:].max()
        spans = [f"{column.min():.1f}-{column.max():.1f}" for column in found.T[:4]]
        yield f"| {design.name} | {design.reps:,} | {' | '.join(spans)} | {usual:.0f} |"


def main() -> None:
    warnings.simplefilter("ignore", ts.TruesizeWarning)
    print("| Model | Samples | Lag | Slope | Long run | Joint | Usual |\n" + "|---" * 7 + "|")
    for line in lines(itertools.chain(*(PARTS[part] for part in sys.argv[1:] or PARTS))):
        print(line, flush=True)


if __name__ == "__main__":
    main()
