"""How often a summary notes a failed check: on sound data, and where an assumption fails."""

import warnings

import numpy as np

import truesize as ts
from truesize._inference import Options

from .grid import GRUNFELD, INVEST, KMENTA, MARKET, PANEL, THREE, simulated

REPS = 1_000


def errors(random, units, periods, rho=(0.0, 0.0), shared=0.5, trend=1.0):
    shocks = random.normal(size=(units, periods + 50)) + shared * random.normal(size=periods + 50)
    shocks[:, 50:] *= np.linspace(1, trend, periods)
    for t in range(2, periods + 50):
        shocks[:, t] += rho[0] * shocks[:, t - 1] + rho[1] * shocks[:, t - 2]
    return shocks[:, 50:].ravel()


def panel(fit, data, formula=INVEST, bend=0.0, **law):
    units, x = data.firm.nunique(), (data.value / data.value.std()).to_numpy()

    def draw(random):
        y = 3 * x + bend * x**2 + errors(random, units, len(data) // units, **law)
        return fit(formula, data.assign(invest=y))

    return draw


def market(**law):
    def draw(random):
        u, v = errors(random, 2, 20, **law).reshape(2, 20)
        demand, supply = 90 + 0.3 * KMENTA.d + u, 50 + 0.25 * (KMENTA.f + KMENTA.trend) + v
        data = KMENTA.assign(p=2 * (demand - supply), q=(demand + supply) / 2)
        return ts.simultaneous(MARKET, data, endogenous=["q", "p"])

    return draw


def cases():
    def model(function, **options):
        return lambda formula, data: function(formula, data, **options)

    sur, serial = model(ts.sur, **PANEL), model(ts.sur, **PANEL, ar1=True)
    pcse, pcse_ar1 = (model(ts.ols, **PANEL, cov="pcse", ar1=ar1) for ar1 in (False, True))
    ar1, one, effects = model(ts.gls, ar1=True), simulated(1, 60), f"{INVEST} + C(firm)"
    yield "Sound: OLS", panel(ts.ols, simulated(1, 20))
    yield "Sound: OLS, variance trends", panel(ts.ols, one, trend=5)
    yield "Sound: OLS on a panel", panel(model(ts.ols, **PANEL), GRUNFELD, effects, shared=0)
    yield "Sound: GLS, groups", panel(model(ts.gls, **PANEL, groups="firm"), THREE, shared=0)
    yield "Sound: GLS-AR(1)", panel(ar1, one, rho=(0.8, 0))
    yield "Sound: SUR", panel(sur, THREE)
    yield "Sound: SUR-AR(1)", panel(serial, THREE, rho=(0.5, 0))
    yield "Sound: SUR-AR(1), 11 firms, rho 0.8", panel(serial, GRUNFELD, rho=(0.8, 0))
    yield "Sound: PCSE", panel(pcse, GRUNFELD, effects)
    yield "Sound: PCSE-AR(1)", panel(pcse_ar1, GRUNFELD, effects, rho=(0.8, 0))
    yield (
        "Sound: PCSE-AR(1), 50 x 30",
        panel(pcse_ar1, simulated(50, 30), effects, rho=(0.5, 0), shared=0),
    )
    by_unit = model(ts.ols, **PANEL, cov="pcse", ar1=True, rho="unit")
    yield (
        "Sound: PCSE, rho by unit, 50 x 30",
        panel(by_unit, simulated(50, 30), rho=(0.5, 0), shared=0),
    )
    parks = model(ts.sur, **PANEL, ar1=True, common="value")
    yield "Sound: pooled Parks, 28 x 30", panel(parks, simulated(28, 30), rho=(0.5, 0))
    yield "Sound: FIML", market()
    yield "AR(1) errors: OLS, 60 rows", panel(ts.ols, one, rho=(0.6, 0))
    yield (
        "AR(1) errors: OLS on a panel",
        panel(model(ts.ols, **PANEL), GRUNFELD, rho=(0.5, 0), shared=0),
    )
    yield "AR(1) errors: PCSE", panel(pcse, GRUNFELD, effects, rho=(0.5, 0))
    yield "AR(1) errors: FIML, 20 rows", market(rho=(0.8, 0))
    yield "AR(2) errors: SUR-AR(1), 3 x 60", panel(serial, simulated(3, 60), rho=(0.3, 0.5))
    yield "A missing square: OLS, 60 rows", panel(ts.ols, one, bend=1)


def main() -> None:
    warnings.simplefilter("ignore", ts.TruesizeWarning)
    print("| Data | Note under the default | Under normal draws |\n|---|---|---|")
    for name, draw in cases():
        random, noted = np.random.default_rng(0), np.zeros(2)
        for seed in range(REPS):
            fit = draw(random)
            own = tuple(fit._checked_own(dict.fromkeys(("statistic", "cov", "sigma_one"))).items())
            for j, scheme in enumerate(("signs", "normal")):
                rows = [{"method": "bootstrap", "resample": scheme}]
                noted[j] += bool(fit._assumptions(rows, Options("auto", 1, seed, extra=own))[1])
        print(f"| {name} | {100 * noted[0] / REPS:.1f} | {100 * noted[1] / REPS:.1f} |", flush=True)


if __name__ == "__main__":
    main()
