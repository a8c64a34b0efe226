"""The likelihood ratio after REML, beside the two-step Wald test.

`python -m benches.size.likelihood [systems others worst widths]`
"""

import sys
import warnings
from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import truesize as ts
from truesize._study.stress import scenarios

from .grid import CHANGING, GRUNFELD, INVEST, KLEIN, PANEL, THREE, correlated, simulated
from .sur import paper_design, show

DRAWS = 39
SLOPES, OWN, ACROSS = "value = 0, capital = 0", "[f0]value = 0", "[f0]value = [f1]value"
MIXED = {**correlated(3), "rho": [0.8, 0.4, 0.0]}


class Design(NamedTuple):
    name: str
    fit: partial[ts.Fit]
    hypothesis: str
    truth: dict[str, object]
    distance: float
    """Of the effect from zero, in true standard errors."""
    reps: int = 2_000

    def effect(self) -> np.ndarray:
        fit = self.fit(estimator="twostep")
        H = fit._hypothesis(self.hypothesis).H
        truth = fit._truth(ts._study.Request(truth=self.truth))
        V = fit._system.model.assume(truth[0].tolist(), truth[1]).estimates().covariance
        errors = np.sqrt(np.diag(H @ V @ H.T))
        return errors * self.distance / np.sqrt(errors @ np.linalg.solve(H @ V @ H.T, errors))


def system(data: object, **options: object) -> partial[ts.Fit]:
    return partial(ts.sur, INVEST, data, **PANEL, **{"ar1": True, **options})


def paper(rho: float) -> partial[ts.Fit]:
    """Two equations of 15 periods, on one draw of the regressors of Symeonides et al."""
    X = np.vstack(paper_design(15, rho)(np.random.default_rng(2017)))
    return system(simulated(2, 15).assign(value=X[:, 1], capital=X[:, 2]))


def trending(periods: int = 30) -> pd.DataFrame:
    """Three units whose `value` is a random walk with a drift of one standard deviation."""
    walks = np.random.default_rng(periods).normal(1, 1, (3, periods)).cumsum(axis=1)
    return simulated(3, periods).assign(value=walks.ravel())


def ten_designs() -> Iterator[Design]:
    firms, across = system(THREE), "[IBM]value = [Chrysler]value"
    yield Design(
        "3 Grunfeld firms, capital (0.5)", firms, "[Chrysler]capital = 0", correlated(3, 0.5), 4
    )
    yield Design("The same, six slopes (0.5)", firms, SLOPES, correlated(3, 0.5), 6)
    yield Design("The same, across equations (0.8)", firms, across, correlated(3, 0.8), 3)
    yield Design("3 x 30, a trending slope (0.8, 0.4, 0)", system(trending()), OWN, MIXED, 3)
    yield Design(
        "The paper's 2 x 15, four slopes (0.8)", paper(0.8), SLOPES, correlated(2, 0.8), 4.5
    )
    yield Design("The paper's 2 x 15, one slope (-0.8)", paper(-0.8), OWN, correlated(2, -0.8), 3)
    yield Design(
        "5 x 20, across equations (0.6)", system(simulated(5, 20)), ACROSS, correlated(5, 0.6), 3
    )
    ten, fifteen = (system(simulated(units, 20), common="all") for units in (10, 15))
    i = np.arange(10)
    sigma = 0.8 ** abs(i[:, None] - i) * np.outer(1 + i / 5, 1 + i / 5)
    uneven = {"rho": np.linspace(0.1, 0.8, 10), "sigma": sigma}
    yield Design("Pooled 10 x 20 (0.5)", ten, "value = 0", correlated(10, 0.5), 3, 1_200)
    yield Design("The same, uneven (0.1 to 0.8)", ten, "value = 0", uneven, 3, 1_200)
    yield Design("Pooled 15 x 20 (0.5)", fifteen, "value = 0", correlated(15, 0.5), 3, 1_200)


def rejected(
    design: Design, fit: ts.Fit, effect: np.ndarray | None = None, **options
) -> np.ndarray:
    """Percent, at each truth. With an effect, the power."""
    options = {"reps": design.reps, "truth": design.truth, "methods": "bootstrap", **options}
    options |= {"draws": DRAWS, "levels": 0.05, "threads": 1}
    if effect is None:
        return 100 * fit.true_size(design.hypothesis, **options).rejections.rate.to_numpy()
    study = fit.power(design.hypothesis, [effect], **{**options, "reps": design.reps // 2})
    return 100 * study.rejections.rate.to_numpy()[-1:]


def changing(design: Design, fit: ts.Fit) -> list[dict[str, object]]:
    changes = scenarios(fit._varying(fit._hypothesis(design.hypothesis)), False)
    return [{**design.truth, **changes[name](ts._study.Request()).truth} for name in CHANGING]


def compare(designs: Iterable[Design], normal_reps: int) -> None:
    header = "Normal draws: size | Power | Two-step: power | Signs: size | Trend | Break | With x"
    print(f"| Design (rho) | Effect | {header} | Power | Two-step: power |\n" + "|---" * 11 + "|")
    powers = []
    for design in designs:
        fit = design.fit(**{"estimator": "reml", **design.fit.keywords})
        two_step, effect = design.fit(estimator="twostep"), design.effect()
        truths = [design.truth, *changing(design, fit)]
        normal = rejected(design, fit, resample="normal", reps=normal_reps)
        signs = rejected(design, fit, resample="signs", truth=truths)
        own = [
            rejected(design, model, effect, resample=scheme)[0]
            for scheme in ("normal", "signs")
            for model in (fit, two_step)
        ]
        powers.append(own)
        sizes, shown = [f"{size:.1f}" for size in (*normal, *signs)], [f"{p:.0f}" for p in own]
        show(design.name, design.distance, sizes[0], *shown[:2], *sizes[1:], *shown[2:])
    means = [f"{power:.1f}" for power in np.mean(powers, axis=0)]
    show("Mean", "", "", *means[:2], "", "", "", "", *means[2:])


def systems() -> None:
    compare(ten_designs(), 8_000)


def others() -> None:
    own, pooled = "[IBM]value = 0", system(GRUNFELD.iloc[:160], common=["value", "capital"])
    klein = partial(ts.gls, "c ~ p + w", KLEIN, time="year", ar1=True)
    persistent, shared = correlated(3, 0.5), system(THREE, common_rho=True)
    designs = [
        Design("One equation, Klein (0.5)", klein, "p = 0", {"rho": 0.5, "sigma": 1}, 3),
        Design("3 firms, no AR(1)", system(THREE, ar1=False), own, correlated(3), 3),
        Design("3 firms, common rho (0.8)", shared, own, correlated(3, 0.8), 3),
        Design("The same by ML", partial(shared, estimator="ml"), own, correlated(3, 0.8), 3),
        Design("3 firms, ML (0.5)", system(THREE, estimator="ml"), own, persistent, 3),
        Design("3 firms, an intercept (0.5)", system(THREE), "[IBM]Intercept = 0", persistent, 3),
        Design("8 firms, common slopes (0.5)", pooled, "value = 0", correlated(8, 0.5), 3),
    ]
    short = system(simulated(2, 15))
    compare([design._replace(reps=1_200) for design in designs], 2_400)
    compare(
        [
            Design("3 Grunfeld firms, value (0.5)", system(THREE), own, persistent, 4),
            Design("3 x 30, no trend (0.8, 0.4, 0)", system(simulated(3, 30)), OWN, MIXED, 3),
            Design("2 x 15, four slopes (0.8)", short, SLOPES, correlated(2, 0.8), 4.5),
            Design("2 x 15, one slope (-0.8)", short, OWN, correlated(2, -0.8), 3),
        ],
        4_000,
    )


def worst(reps: int = 4_000) -> None:
    """One equation of 20 periods, on a trend and Klein's profits."""
    rhos = [-0.9, 0.0, 0.45, 0.75, 0.875, 0.93, 0.98]
    show("Tested", "Test", *rhos, "Power at 0", "At 0.75")
    data = KLEIN.dropna().iloc[-20:]
    model = partial(ts.gls, "c ~ trend + p", data, time="year", ar1=True)
    fit, truths = model(estimator="reml"), [{"rho": rho, "sigma": 1} for rho in rhos]
    for term in ("trend", "p"):
        designs = [Design("", model, f"{term} = 0", truths[i], 4, reps) for i in (1, 3)]
        for method in ("bootstrap", "worst-case"):
            options = {"methods": method, "resample": "normal"}
            sizes = rejected(designs[0], fit, truth=truths, **options)
            powers = [rejected(own, fit, own.effect(), **options)[0] for own in designs]
            show(term, method, *(f"{s:.1f}" for s in sizes), *(f"{p:.0f}" for p in powers))


def widths(samples: int = 100, draws: int = 199) -> None:
    """Of one slope's 95% interval, over the width when rho and Sigma are known."""
    show("Design (rho)", *(f"{e}, {s}" for s in ("signs", "normal") for e in ("twostep", "reml")))
    for name, data, term, rho in [
        ("3 Grunfeld firms, value (0.5)", THREE, "value", 0.5),
        ("3 Grunfeld firms, capital (0.5)", THREE, "capital", 0.5),
        ("3 x 30, a trending slope (0.8)", trending(), "value", 0.8),
    ]:
        data, truth = data.sort_values(["firm", "year"]), correlated(3, rho)
        label = f"[{data.firm.iloc[0]}]{term}"
        known = 2 * Design("", system(data), f"{label} = 0", truth, 1.96).effect()[0]
        random, ends = np.random.default_rng(0), []
        for _ in range(samples):
            shocks = np.linalg.cholesky(truth["sigma"]) @ random.normal(size=(3, len(data) // 3))
            shocks[:, 0] /= np.sqrt(1 - rho**2)
            model = system(data.assign(invest=lfilter([1], [1, -rho], shocks).ravel()))
            fits = [model(estimator=estimator) for estimator in ("twostep", "reml")]
            ends.append(
                [
                    fit.confint(terms=label, resample=scheme, draws=draws).to_numpy()[0]
                    for scheme in ("signs", "normal")
                    for fit in fits
                ]
            )
        low, high = np.transpose(ends, (2, 0, 1))
        ratios, covered = (high - low) / known, 100 * np.mean((low < 0) & (high > 0), axis=0)
        cells = zip(np.median(ratios, axis=0), ratios.mean(axis=0), covered, strict=True)
        show(name, *("median {:.1f}, mean {:.1f}, covers {:.0f}".format(*cell) for cell in cells))


if __name__ == "__main__":
    warnings.simplefilter("ignore", ts.TruesizeWarning)
    parts = {part.__name__: part for part in (systems, others, worst, widths)}
    for name in sys.argv[1:] or parts:
        parts[name]()
