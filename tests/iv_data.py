"""A panel with two endogenous regressors, for the tests of `iv`."""

import numpy as np
import pandas as pd


def panel(seed=0, strength=0.6, units=15, periods=6):
    """The errors' variance moves with z1, and y = 1 + x - x2 + w / 2 + u."""
    generator, rows = np.random.default_rng(seed), units * periods
    data = pd.DataFrame(generator.normal(size=(rows, 5)), columns=["w", "z1", "z2", "z3", "z4"])
    data["g"], data["t"] = np.divmod(np.arange(rows), periods)
    data["pop"] = generator.uniform(0.5, 3, rows)
    u, v, v2 = generator.normal(size=(3, rows)) * np.sqrt(0.5 + data.z1.to_numpy() ** 2 / 2)
    data["x"] = 2 + data.w + strength * (data.z1 + data.z2) + 0.8 * u + 0.6 * v
    data["x2"] = strength * (data.z3 - data.z2) + 0.5 * u + v2
    data["y"] = 1 + data.x - data.x2 + data.w / 2 + u
    return data
