"""The size of SUR tests at a nominal 5%.

`python -m benches.size.sur [paper pooled order errata moments]`
"""

import sys
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
from scipy.signal import lfilter

import truesize as ts

Design = Callable[[np.random.Generator], list[np.ndarray]]


def paper_design(periods: int, rho: float) -> Design:
    """Symeonides et al.: the transformed regressors are N(0, 1) with correlation 0.5."""

    def draw(rng: np.random.Generator) -> list[np.ndarray]:
        z = (rng.normal(size=(periods, 4)) + rng.normal(size=(periods, 1))) * 0.5**0.5
        z[0] /= np.sqrt(1 - rho**2)
        x = lfilter([1], [1, -rho], z, axis=0)
        return [np.column_stack([np.ones(periods), part]) for part in (x[:, :2], x[:, 2:])]

    return draw


def pooled_design(units: int, periods: int = 20) -> Design:
    """One regressor, correlated 0.5 between units."""

    def draw(rng: np.random.Generator) -> list[np.ndarray]:
        x = (rng.normal(size=(units, periods)) + rng.normal(size=periods)) * 0.5**0.5
        return [np.column_stack([np.ones(periods), own]) for own in x]

    return draw


def equicorrelated(size: int, correlation: float) -> np.ndarray:
    return correlation + (1 - correlation) * np.eye(size)


def rates(
    design: Design,
    hypothesis: str,
    options: dict[str, Any],
    designs: int = 50,
    effect: float = 0.0,
    **study: Any,
) -> np.ndarray:
    """Each method's rejections in per cent, over several draws of the regressors."""
    rng, found = np.random.default_rng(2017), []
    for seed in range(designs):
        model = ts.sur([(None, X) for X in design(rng)], **options)
        study = {"resample": "normal", **study}
        table = model.power(hypothesis, [effect], levels=0.05, seed=seed, **study).rejections
        found.append(table.rate[table.effect == effect].to_numpy())
    return 100 * np.mean(found, axis=0)


def show(*cells: Any) -> None:
    def text(cell: Any) -> str:
        return " / ".join(f"{x:.1f}" for x in cell) if isinstance(cell, np.ndarray) else str(cell)

    print("|", " | ".join(map(text, cells)), "|", flush=True)


def paper(periods: Iterable[int] = (15, 20, 40), reps: int = 200) -> None:
    hypotheses = ["[eq0]x2 = 0", "x1 = x2 = 0", "[eq0]x1 = [eq1]x1", "[eq0]x0 = 0"]
    print(f"uncorrected / analytic / bootstrap; {50 * reps:,} samples, 99 draws each")
    show("T", "rho", "one slope", "all slopes", "across equations", "intercept")
    for T in periods:
        for rho in (-0.8, -0.5, 0.0, 0.5, 0.8):
            truth = {"rho": rho, "sigma": equicorrelated(2, 0.75)}
            study = {"methods": ["uncorrected", "analytic", "auto"], "reps": reps, "draws": 99}
            design = paper_design(T, rho)
            show(
                T, rho, *(rates(design, h, {"ar1": True}, truth=truth, **study) for h in hypotheses)
            )


def pooled() -> None:
    print("uncorrected / bootstrap; 10,000 samples, 39 draws each")
    show("units", "errors", "rho", "slope", "power of the bootstrap")
    for units in (5, 10, 15):
        i = np.arange(units)
        plain = {"rho": 0.5, "sigma": equicorrelated(units, 0.5)}
        sigma = 0.8 ** abs(i[:, None] - i) * np.outer(1 + i / 5, 1 + i / 5)
        uneven = {"rho": np.linspace(0.1, 0.8, units), "sigma": sigma}
        for name, truth, common_rho in [
            ("even", plain, False),
            ("even", plain, True),
            ("uneven", uneven, False),
        ]:
            options = {"ar1": True, "common": "all", "common_rho": common_rho}
            study = {"methods": ["uncorrected", "bootstrap"], "draws": 39, "truth": truth}
            cell = partial(rates, pooled_design(units), "x1 = 0", options, **study)
            power = cell(10, effect=0.6 / units**0.5, reps=100)[-1:]
            show(units, name, "common" if common_rho else "one each", cell(reps=200), power)


def order() -> None:
    """After restricted fits the analytic test's error should fall faster than 1/T."""
    print("uncorrected / analytic; 100,000 samples")
    variants = {
        "rho zero": {},
        "AR(1)": {"ar1": True},
        "common rho": {"ar1": True, "common_rho": True},
        "diagonal, geomean": {"ar1": True, "diagonal": True, "dof": "geomean"},
        "iterated": {"ar1": True, "sigma": "ml"},
    }
    show("fit", *(f"T = {T}" for T in (20, 40, 80, 160)))
    for name, options in variants.items():
        sigma = equicorrelated(4, 0.0 if "diagonal" in options else 0.5)
        truth = {"rho": 0.3 * ("ar1" in options), "sigma": sigma}
        study = {"methods": ["uncorrected", "analytic"], "reps": 10_000, "truth": truth}
        cells = []
        for T in (20, 40, 80, 160):
            found = rates(pooled_design(4, T), "x1 = 0", options | {"common": "x1"}, 10, **study)
            cells.append(f"{found[0]:.2f} / {found[1]:.2f}")
        show(name, *cells)


def errata() -> None:
    """The printed correction's error only halves with T; the corrected one's falls faster."""
    print("all slopes, rho = 0 but estimated; 100,000 samples")
    show("T", "uncorrected", "edgeworth as published", "edgeworth", "analytic")
    study = {"reps": 10_000, "truth": {"rho": 0.0, "sigma": equicorrelated(2, 0.75)}}
    for T in (40, 80, 160):
        cell = partial(rates, paper_design(T, 0.0), "x1 = x2 = 0", {"ar1": True}, 10, **study)
        printed = cell(methods=["uncorrected", "edgeworth"], as_published=True)
        show(T, *(f"{rate:.2f}" for rate in (*printed, *cell(methods=["edgeworth", "analytic"]))))


def moments(T: int = 100, reps: int = 20_000) -> None:
    """The moments that (A.86), (A.90) and (A.94) misstate, with an intercept as the regressor."""
    rng, X, found = np.random.default_rng(0), np.ones((T, 1)), []
    factor = np.linalg.cholesky(equicorrelated(2, 0.6))
    for _ in range(reps):
        ys = lfilter([1], [1, -0.5], factor @ rng.normal(size=(2, T + 50)))[:, 50:]
        fit = ts.sur([(y, X) for y in ys], ar1=True, rho="pw")
        found.append([*fit.rho, fit.sigma.diagonal().mean()])
    rho1, rho2, variance = np.array(found).T
    show("T times", "simulated", "as used", "as printed")
    show("cov(rho_1, rho_2)", f"{T * np.cov(rho1, rho2)[0, 1]:.2f}", 0.6**2 * 0.75, 0.75)
    show("bias of Sigma_ii", f"{T * (variance.mean() - 1):.2f}", -2, -1)
    show("bias of pw", f"{T * (np.mean([rho1, rho2]) - 0.5):.2f}", -2, -3)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (paper, pooled, order, errata, moments)}
    for name in sys.argv[1:] or parts:
        parts[name]()
