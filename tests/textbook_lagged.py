"""The bootstrap for lagged responses in dense matrices, one row at a time."""

from dataclasses import dataclass, field

import numpy as np
from scipy import linalg


@dataclass
class Model:
    """Rows hold one unit or equation after another. `lags` maps a column of Z to its lag and to
    the unit whose response it is, or None for the row's own.
    """

    y: np.ndarray
    Z: np.ndarray
    unit: np.ndarray
    year: np.ndarray
    lags: dict
    cov: str
    weights: np.ndarray | float = 1.0
    imposed: np.ndarray | None = None
    """A system's restrictions, with zero on the right."""
    own_terms: list = field(default_factory=list)
    """The intercept, and any trend, that each unit has for itself."""

    def __post_init__(self):
        self.period = np.unique(self.year, return_inverse=True)[1]
        self.T, self.N = self.period.max() + 1, self.unit.max() + 1
        self.weights = np.broadcast_to(self.weights, self.y.shape)
        self.imposed = np.zeros((0, self.Z.shape[1])) if self.imposed is None else self.imposed
        self.shifts = {}
        for j, (lag, source) in self.lags.items():
            whose = self.unit[:, None] if source is None else source
            looks = (self.year[:, None] - lag == self.year) & (self.unit == whose)
            self.shifts[j] = looks * (self.Z[:, [j]] != 0)

    def sigma(self, e):
        grid, present = np.zeros((2, self.N, self.T))
        grid[self.unit, self.period], present[self.unit, self.period] = e, 1
        return grid @ grid.T / (present @ present.T)

    def spread(self, by_unit):
        return by_unit[self.unit][:, self.unit] * (self.period[:, None] == self.period)

    def gls(self, y, Z, R, r, precision):
        start = np.linalg.lstsq(R, r, rcond=None)[0] if len(R) else np.zeros(Z.shape[1])
        F = linalg.null_space(R) if len(R) else np.eye(Z.shape[1])
        V = F @ np.linalg.inv(F.T @ Z.T @ precision @ Z @ F) @ F.T
        return start + V @ Z.T @ precision @ (y - Z @ start), V

    def two_step(self, y, Z, R, r):
        b, V = self.gls(y, Z, R, r, np.eye(len(y)))
        if self.cov != "sur":
            return b, V, np.eye(len(y)), np.ones(len(y))
        sigma = self.sigma(y - Z @ b)
        precision = self.spread(np.linalg.inv(sigma))
        return *self.gls(y, Z, R, r, precision), precision, sigma.diagonal()[self.unit]

    def fit(self, y, Z):
        y, Z = y * np.sqrt(self.weights), Z * np.sqrt(self.weights)[:, None]
        b, V, precision, _ = self.two_step(y, Z, self.imposed, np.zeros(len(self.imposed)))
        e, W = y - Z @ b, Z @ V
        if self.cov in ("sur", "classical"):
            return b, V * (e @ precision @ e) / (len(y) - len(b) + len(self.imposed))
        middle = {
            "hc3": lambda: np.diag((e / (1 - (W * Z).sum(1))) ** 2),
            "pcse": lambda: self.spread(self.sigma(e)),
            "period": lambda: np.outer(e, e) * (self.period[:, None] == self.period),
            "unit": lambda: np.outer(e, e) * (self.unit[:, None] == self.unit),
        }
        return b, W.T @ middle[self.cov]() @ W

    def carry(self, b, shocks):
        """The change in y, period by period."""
        change = np.zeros_like(shocks)
        for row in np.argsort(self.period, kind="stable"):
            change[row] = shocks[row] + sum(b[j] * D[row] @ change for j, D in self.shifts.items())
        return change

    def root(self, b):
        phi = np.zeros(max(lag for lag, _ in self.lags.values()))
        for j, (lag, _) in self.lags.items():
            phi[lag - 1] = b[j]
        return abs(np.roots([1, *-phi])).max()

    def corrected(self, start, V, y, Z, roots):
        D = np.column_stack(
            [(self.unit == i) * term for i in range(self.N) for term in self.own_terms]
        )
        P = (roots**2)[:, None] * D @ np.linalg.inv(D.T @ ((roots**2)[:, None] * D)) @ D.T
        df = np.bincount(self.unit) - len(self.own_terms)
        b, previous, bound = start, np.inf, max(1, self.root(start)) + 1e-8
        for _ in range(50):
            variance = (np.bincount(self.unit, (y - Z @ b) ** 2) / df)[self.unit]
            psi, a = self.carry(b, np.eye(len(y))), np.zeros(len(b))
            for j, shift in self.shifts.items():
                a[j] = (shift @ psi * P * variance).sum()
            step = start + V @ a - b
            size, shares = np.sum((Z @ step) ** 2), [0.0, 1.0]
            if size >= previous:
                return b
            if self.root(b + step) > bound:
                for _ in range(30):
                    shares[int(self.root(b + np.mean(shares) * step) > bound)] = np.mean(shares)
                return b + shares[0] * step
            b, previous = b + step, size
            if size <= 1e-12 * np.sum((y - Z @ b) ** 2):
                break
        return b

    def null_fit(self, H, h):
        """b, the periods' weights, and the matrix that turns each row's sign into errors."""
        R, r = np.vstack([H, self.imposed]), np.append(h, np.zeros(len(self.imposed)))
        w, t = np.ones(self.T), np.arange(self.T)
        K = np.exp(-50 * ((t[:, None] - t) / self.T) ** 2)
        for last in (False, False, True):
            roots = np.sqrt(w[self.period] * self.weights)
            y, Z = self.y * roots, self.Z * roots[:, None]
            b, V, precision, variances = self.two_step(y, Z, R, r)
            b = self.corrected(b, V, y, Z, roots) if self.own_terms else b
            e = (y - Z @ b) / np.sqrt(np.maximum(1 - (Z @ V * Z).sum(1) / variances, 0.05))
            if not last:
                v = (
                    K
                    @ (np.bincount(self.period, e * (precision @ e)) / w)
                    / (K @ np.bincount(self.period))
                )
                w = 1 / np.maximum(v / v.mean(), 1e-4)
        X = Z @ linalg.null_space(np.vstack([R, np.eye(len(b))[list(self.lags)]]))
        M = np.eye(len(y)) - X @ np.linalg.solve(X.T @ precision @ X, X.T @ precision)
        return b, w, M * e / roots[:, None]

    def draw(self, b, errors):
        change, Z = self.carry(b, errors - (self.y - self.Z @ b)), self.Z.copy()
        for j, shift in self.shifts.items():
            Z[:, j] += shift @ change
        return self.y + change, Z

    def statistics(self, H, h, signs):
        """The sample's and then each draw's t, or F about the mean. `signs` has one a row."""
        b, _, to_errors = self.null_fit(H, h)
        fits = [self.fit(self.y, self.Z), *(self.fit(*self.draw(b, to_errors @ s)) for s in signs)]
        gaps, covariances = np.array([H @ b - h for b, _ in fits]), [H @ V @ H.T for _, V in fits]
        if len(h) == 1:
            return gaps[:, 0] / np.sqrt(np.ravel(covariances))
        gaps -= gaps.mean(0)
        return np.array(
            [d @ np.linalg.solve(C, d) for d, C in zip(gaps, covariances, strict=True)]
        ) / len(h)


def of_fit(fit, cov, lags, own_terms=(), imposed=None):
    """From a fit's rows, with absorbed effects as dummies."""
    sample = fit._sample
    count, n = len(sample.equations), len(sample.rows)
    unit = np.repeat(range(count), n)
    if sample.units is not None:
        unit = np.cumsum(np.r_[False, sample.units[1:] != sample.units[:-1]])
    Z = linalg.block_diag(*(equation.X for equation in sample.equations))
    for i, effect in enumerate(sample.effects):
        Z = np.hstack([Z, np.eye(effect.count)[effect.codes][:, min(i, 1) :]])
    y, year = np.concatenate([e.y for e in sample.equations]), np.tile(sample.rows, count)
    terms = [(year - year.min() + 1.0) ** power for power in own_terms]
    weights = 1.0 if sample.weights is None else sample.weights
    return Model(y, Z, unit, year, lags, cov, weights, imposed, terms)
