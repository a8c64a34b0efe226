"""A system's criteria with every MT by MT matrix formed, minimised by a general optimiser."""

import numpy as np
from scipy import linalg, optimize
from textbook_sur import transform


class Criterion:
    """`imposed` and `tested` are H in H b = 0."""

    def __init__(self, ys, Xs, *, reml, imposed=None, tested=None, rho=None, **shape):
        self.M, self.T, self.reml, self.rho = len(ys), len(ys[0]), reml, rho
        self.common, self.diagonal = shape.get("common"), shape.get("diagonal")
        self.y, self.X = np.concatenate(ys), linalg.block_diag(*Xs)
        none = np.zeros((1, self.X.shape[1]))
        imposed, tested = (none if H is None else H for H in (imposed, tested))
        self.free, self.untested = (
            linalg.null_space(H) for H in (imposed, np.vstack([imposed, tested]))
        )

    def gls(self, rho, sigma, directions):
        """The coefficients, their covariance, the sum of squares and ln det Z'Z."""
        white = np.linalg.inv(np.linalg.cholesky(sigma))
        white = np.kron(white, np.eye(self.T)) @ transform(rho, self.T)
        Z, w = white @ self.X @ directions, white @ self.y
        V = np.linalg.inv(Z.T @ Z)
        g = V @ Z.T @ w
        squares, log_det = np.sum((w - Z @ g) ** 2), np.linalg.slogdet(Z.T @ Z)[1]
        return directions @ g, directions @ V @ directions.T, squares, log_det

    def value(self, rho, sigma, directions):
        spread = np.linalg.slogdet(sigma)[1]
        total = self.T * spread - np.log(1 - rho**2).sum() + self.gls(rho, sigma, directions)[2]
        if self.reml:
            penalty = spread + np.log(np.linalg.inv(sigma).diagonal()).sum()
            total += self.gls(rho, sigma, self.untested)[3] + self.M * penalty
        return total

    def minimise(self, directions, starts=(0.0,)):
        """The least value, with its rho and Sigma."""
        M, count = self.M, 0 if self.rho is not None else 1 if self.common else self.M
        kept = np.eye(M, dtype=bool) if self.diagonal else np.tri(M, dtype=bool)

        def point(x):
            factor = np.zeros((M, M))
            factor[kept] = x[count:]
            factor[np.diag_indices(M)] = np.exp(factor.diagonal())
            return np.broadcast_to(x[:count] if count else self.rho, M), factor @ factor.T

        bounds = [(-0.98, 0.98)] * count + [(-5, 5)] * kept.sum()
        found = [
            optimize.minimize(
                lambda x: self.value(*point(x), directions),
                np.r_[[start] * count, np.zeros(kept.sum())],
                bounds=bounds,
                tol=1e-13,
            )
            for start in starts
        ]
        best = min(found, key=lambda result: result.fun)
        return best.fun, *point(best.x)

    def ratio(self):
        """LR and W."""
        least, rho, sigma = self.minimise(self.free, (0.0, 0.9))
        squares = [self.gls(rho, sigma, own)[2] for own in (self.untested, self.free)]
        return self.minimise(self.untested, (0.0, 0.9))[0] - least, squares[0] - squares[1]
