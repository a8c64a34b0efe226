"""Clustered tests as the papers print them: explicit dummies, and a matrix for each cluster."""

import itertools

import numpy as np
import pandas as pd


def dummies(data, effects):
    keys = [data.groupby(effect.split(":")).ngroup() for effect in effects]
    return np.hstack(
        [pd.get_dummies(key).to_numpy(float) for key in keys] or [np.ones((len(data), 1))]
    )


def power(matrix, nu):
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.where(values > 1e-9, values.clip(1e-9) ** -nu, 0)) @ vectors.T


class Textbook:
    """The slopes of `y` on `terms`, beside the effects' dummies or else an intercept."""

    def __init__(self, data, terms, effects, clusters, weights=None):
        roots = np.ones(len(data)) if weights is None else np.sqrt(data[weights].to_numpy())
        self.Z = np.hstack([data[terms].to_numpy(), dummies(data, effects)]) * roots[:, None]
        inverse = np.linalg.pinv(self.Z, 1e-11)
        self.y, self.weights = data.y.to_numpy() * roots, inverse[: len(terms)]
        self.M = np.eye(len(data)) - self.Z @ inverse
        self.coef, self.e = self.weights @ self.y, self.M @ self.y
        self.rows = [np.flatnonzero(clusters == label) for label in np.unique(clusters)]

    def adjusted(self, H, nu):
        """Each cluster's weights on its residuals."""
        W = H @ self.weights
        return [W[:, g] @ power(self.M[np.ix_(g, g)], nu) if nu else W[:, g] for g in self.rows]

    def cov(self, nu):
        parts = zip(self.adjusted(np.eye(len(self.coef)), nu), self.rows, strict=True)
        scores = np.array([a @ self.e[g] for a, g in parts])
        return scores.T @ scores

    def jackknife(self):
        """By leaving out each cluster and fitting again."""
        left = [np.delete(np.arange(len(self.y)), g) for g in self.rows]
        fits = [np.linalg.lstsq(self.Z[own], self.y[own], 1e-11)[0] for own in left]
        changes = np.array(fits)[:, : len(self.coef)] - self.coef
        return changes.T @ changes * (len(left) - 1) / len(left)

    def df(self, H):
        """Pustejovsky and Tipton's (2018) eta."""
        W, m = H @ self.weights, len(H)
        parts = zip(self.adjusted(power(W @ W.T, 0.5) @ H, 0.5), self.rows, strict=True)
        p = np.array([a @ self.M[g] for a, g in parts])
        P = np.einsum("gsi,hti->ghst", p, p, optimize=True)
        return (
            m * (m + 1) / (np.einsum("ghst,ghts->", P, P) + (np.einsum("ghss->gh", P) ** 2).sum())
        )

    def wald(self, H, errors, nu):
        """Without a small-sample factor, for each row of `errors`."""
        residuals, gaps = errors @ self.M, errors @ (H @ self.weights).T
        parts = zip(self.adjusted(H, nu), self.rows, strict=True)
        scores = np.array([residuals[:, g] @ a.T for a, g in parts])
        middle = np.einsum("gbs,gbt->bst", scores, scores)
        return np.einsum("bs,bs->b", gaps, np.linalg.solve(middle, gaps[..., None])[..., 0])

    def wild(self, H, h, variant, points):
        """The share of all vectors of multipliers whose statistic reaches the sample's."""
        W = H @ self.weights
        back = np.linalg.pinv(W)
        restricted, nu = self.e + back @ (H @ self.coef - h), variant == "wcr-b"
        errors, M = restricted.copy(), self.M + back @ W
        drawn = np.array(list(itertools.product(points, repeat=len(self.rows))))
        multipliers = np.empty((len(drawn), len(self.y)))
        for i, g in enumerate(self.rows):
            multipliers[:, g] = drawn[:, [i]]
            if variant != "wcr-c":
                errors[g] = power(M[np.ix_(g, g)], 1) @ restricted[g]
        observed = self.wald(H, restricted[None], nu)
        return np.mean(self.wald(H, multipliers * errors, nu) >= observed * (1 - 1e-9))


def panel(units, years, states, seed=0, kept=0.85):
    """Unbalanced and shuffled, with heteroscedastic errors and uneven weights."""
    generator = np.random.default_rng(seed)
    unit, year = np.divmod(np.arange(units * years), years)
    x, z, e, w = generator.normal(size=(4, len(unit)))
    data = pd.DataFrame({"unit": unit, "year": year + 2000, "state": unit % states})
    data["industry"] = unit // states % 3
    data["firm"] = generator.integers(0, 9, len(unit))
    data["x"], data["z"], data["w"] = x + unit % 3, np.exp(z / 2), np.exp(w)
    data["law"] = ((data.state < states // 2) & (year >= years // 2 + data.state % 2)) * 1.0
    data["y"] = 0.3 * x + np.sin(unit) + year / 5 + e * data.z
    is_kept = (year < 2) | (unit < states) | (generator.random(len(unit)) < kept)
    return data[is_kept].sample(frac=1, random_state=seed).reset_index(drop=True)
