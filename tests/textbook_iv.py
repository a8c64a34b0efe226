"""Instrumental variables as the papers print them: explicit dummies, and matrices of order n."""

import numpy as np
from scipy import integrate, linalg, stats
from textbook_cluster import power


def orthonormal(columns):
    return (
        linalg.orth(columns / np.linalg.norm(columns, axis=0), 1e-11) if columns.size else columns
    )


def residual_maker(columns):
    basis = orthonormal(columns)
    return np.eye(len(columns)) - basis @ basis.T


def k_class(y, X, W, Z, kappa):
    """The coefficients of [W, X]."""
    both = np.hstack([W, X])
    weighted = both - kappa * residual_maker(np.hstack([W, Z])) @ both
    return np.linalg.solve(weighted.T @ both, weighted.T @ y)


def conditional_tail(ratio, r, m):
    """P(LR > ratio | r), by adaptive quadrature over K."""

    def rest(root):
        return 2 * stats.norm.pdf(root) * stats.chi2.sf((ratio + r) * (1 - root**2 / ratio), m - 1)

    end = np.sqrt(ratio)
    points = end * (1 - np.geomspace(1e-8, 0.1, 8))
    return stats.chi2.sf(ratio, 1) + integrate.quad(rest, 0, end, epsabs=0, points=points)[0]


class Textbook:
    """The tests of the first column of X, on CR3 or, without `clusters`, HC3."""

    def __init__(self, y, X, W, Z, clusters=None):
        self.Q, self.M = orthonormal(residual_maker(W) @ Z), residual_maker(np.hstack([W, Z]))
        labels = np.arange(len(y)) if clusters is None else clusters
        self.rows = [np.flatnonzero(labels == label) for label in np.unique(labels)]
        Y = np.column_stack([y, X])
        self.R, E = self.Q.T @ Y, self.M @ Y
        scores = np.array([self.Q[g].T @ power(self.M[np.ix_(g, g)], 1) @ E[g] for g in self.rows])
        factor = 1 if clusters is None else 1 - 1 / len(self.rows)
        self.V = factor * np.einsum("gia,gjc->acij", scores, scores)
        self.k, count = Z.shape[1], X.shape[1]
        self.m = self.k - count + 1
        C = linalg.qr(np.column_stack([self.R[:, 2:], self.R[:, 1]]))[0][:, count - 1 :]
        self.eta, self.nu = self.df(C), self.df(C[:, :1])

    def df(self, C):
        F = [self.M[:, g] @ power(self.M[np.ix_(g, g)], 0.5) @ self.Q[g] @ C for g in self.rows]
        P, m = np.einsum("gna,hnb->ghab", F, F, optimize=True), C.shape[1]
        return m * (m + 1) / (np.einsum("ghab,ghba", P, P) + (np.einsum("ghaa->gh", P) ** 2).sum())

    def statistics(self, value):
        """K, J and r."""
        R, columns = self.R, np.eye(self.R.shape[1])

        def V(a, c):
            return np.einsum("a,c,acij->ij", a, c, self.V)

        weights = np.linalg.pinv(np.einsum("acii->ac", self.V), 1e-10)
        H = np.linalg.inv(np.einsum("ac,acij->ij", weights, self.V))
        top, bottom = R.T @ H @ R, np.einsum("ij,acji->ac", H, self.V)
        N = np.column_stack([columns[0] - value * columns[1], *columns[2:]])
        b, *others = (N @ linalg.eigh(N.T @ top @ N, N.T @ (top + bottom) @ N)[1]).T
        others.append(value * columns[0] + columns[1])
        g, inverse = R @ b, np.linalg.inv(V(b, b))
        D = np.column_stack([R @ a - V(a, b) @ inverse @ g for a in others])

        def rest(D):
            left = g - D @ np.linalg.solve(D.T @ inverse @ D, D.T @ inverse @ g)
            return left @ inverse @ left

        U = [
            [np.trace(inverse @ (V(a, c) - V(a, b) @ inverse @ V(b, c))) for c in others]
            for a in others
        ]
        r = self.k / np.linalg.eigvals(np.linalg.solve(D.T @ inverse @ D, U)).real.max()
        return rest(D[:, :-1]) - rest(D), rest(D), r

    def hotelling(self, wald, m):
        left = self.eta - m + 1
        return stats.f.sf(wald * left / (self.eta * m), m, left)

    def pvalue(self, value, method="analytic"):
        (K, J, r), m, eta = self.statistics(value), self.m, self.eta
        if method == "ar" or (m == 1 and method == "analytic"):
            return self.hotelling(K + J, m)
        if m == 1:
            return stats.chi2.sf(K, 1)
        if method == "analytic":
            s = eta - m + 1
            K, J, r = (
                stats.chi2.isf(stats.f.sf(K * s / (eta + J), 1, min(s, self.nu)), 1),
                stats.chi2.isf(self.hotelling(J, m - 1), m - 1),
                r * s / (eta + K + J),
            )
        return conditional_tail((K + J - r + np.sqrt((K + J - r) ** 2 + 4 * K * r)) / 2, r, m)
