"""The size of panel-corrected tests: `python -m benches.size.pcse [REPS [FIT...]]`.

Each cell is the uncorrected test's size and the normal bootstrap's, in percent at the 5% level.
The cells with 48 units get half the replications.
"""

import sys

import numpy as np

import truesize as ts

DRAWS = 39
HYPOTHESES = {"one slope": "x1 = 0", "intercept": "x0 = 0", "both slopes": "x1 = 0, x2 = 0"}
COMMON, BY_UNIT = {"ar1": True}, {"ar1": True, "rho": "unit"}
# By fit: its options, then the true rho of the first unit and of the last.
CASES = {
    "plain": [({}, 0.0, 0.0), ({}, 0.5, 0.5)],
    "common": [(COMMON, 0.0, 0.0), (COMMON, 0.5, 0.5), (COMMON, 0.8, 0.8)],
    "unit": [(BY_UNIT, 0.5, 0.5), (BY_UNIT, 0.2, 0.9)],
}


def percents(
    units: int,
    options: dict,
    rho: tuple[float, float],
    hypothesis: str,
    reps: int,
    periods: int = 20,
    correlation: float = 0.5,
    effects: bool = False,
    kept: float = 1.0,
    errors: str = "normal",
) -> str:
    """A constant and two AR(1) regressors with rho 0.5, correlated at 0.5 across units.

    The errors' standard deviations run from 1 to 2. With `kept` below 1, units enter late.
    """
    generator = np.random.default_rng([units, periods])
    x = generator.standard_normal((units, periods, 2)) + generator.standard_normal((periods, 2))
    x[:, 0] /= np.sqrt(0.75)
    for t in range(1, periods):
        x[:, t] += 0.5 * x[:, t - 1]
    unit, time = np.divmod(np.arange(units * periods), periods)
    X = np.c_[
        np.ones(len(unit)), x.reshape(-1, 2), np.eye(units)[unit, 1 : units if effects else 1]
    ]
    rows = time >= (2 * (1 - kept) * periods * generator.random(units))[unit].astype(int)
    fit = ts.ols((None, X[rows]), cov="pcse", unit=unit[rows], time=time[rows], **options)
    scales = np.linspace(1, 2, units)
    sigma = np.outer(scales, scales) * (correlation + (1 - correlation) * np.eye(units))
    truth = {"sigma": sigma, "rho": np.linspace(*rho, units)}
    study = fit.true_size(
        hypothesis,
        reps=reps,
        draws=DRAWS,
        truth=truth,
        errors=errors,
        levels=0.05,
        resample="normal",
    )
    return " / ".join(f"{100 * rate:.1f}" for rate in study.rejections.rate)


def main(reps: int, fits: list[str]) -> None:
    print("| Fit | True rho | Units |", " | ".join(HYPOTHESES), "|")
    for fit in (fit for fit in fits if fit in CASES):
        for options, *rho in CASES[fit]:
            label = " to ".join(f"{value:g}" for value in dict.fromkeys(rho))
            for units in (5, 10, 15, 48):
                count = reps // 2 if units == 48 else reps
                cells = (percents(units, options, rho, h, count) for h in HYPOTHESES.values())
                print(f"| {fit} | {label} | {units} |", " | ".join(cells), "|", flush=True)
    variants = {
        "uncorrelated units": {"correlation": 0.0},
        "unit effects": {"effects": True},
        "unbalanced, 80% of rows": {"kept": 0.8},
        "10 periods": {"periods": 10},
        "t(5) errors": {"errors": "t"},
        "skewed errors": {"errors": "skewed"},
    }
    for name, variant in variants.items() if "variants" in fits else ():
        for fit, options, rho in (("plain", {}, 0), ("common", COMMON, 0.5)):
            cells = (
                percents(10, options, (rho, rho), h, reps, **variant) for h in HYPOTHESES.values()
            )
            print(f"| {fit}, {name} | {rho} | 10 |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 4_000, sys.argv[2:] or [*CASES, "variants"])
