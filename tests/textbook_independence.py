"""The statistics of Dufour and Khalaf (2000) by dense regressions, and designs to try them on."""

import numpy as np
from scipy import linalg, stats


def design(rng, periods, widths, shared=1):
    """A constant and `shared - 1` columns common to all equations, then each one's own."""
    common = np.column_stack([np.ones(periods), rng.normal(size=(periods, shared - 1))])
    return [np.column_stack([common, rng.normal(size=(periods, k - shared))]) for k in widths]


def residual(y, X):
    return y - X @ np.linalg.lstsq(X, y, rcond=None)[0]


def prais_winsten(values, rho):
    return np.concatenate([values[:1] * np.sqrt(1 - rho**2), values[1:] - rho * values[:-1]])


def f_test(y, X, added):
    small, large = residual(y, X), residual(y, np.column_stack([X, added]))
    df = (added.shape[1], len(y) - X.shape[1] - added.shape[1])
    ratio = (small @ small / (large @ large) - 1) * df[1] / df[0]
    return ratio, stats.f.sf(ratio, *df)


def statistics(Y, Xs, steps=1, iterate=True):
    n, p = Y.shape
    E = np.column_stack([residual(y, X) for y, X in zip(Y.T, Xs, strict=True)])
    R = np.corrcoef(np.vstack([E, -E]).T)
    found = {"LM": n * (np.triu(R, 1) ** 2).sum(), "QLR_OLS": -n * np.linalg.slogdet(R)[1]}
    X, y, U, path = linalg.block_diag(*Xs), Y.T.ravel(), E, []
    for _ in range(300 if iterate else steps):
        weight = np.kron(np.linalg.inv(U.T @ U), np.eye(n))
        U = (y - X @ np.linalg.solve(X.T @ weight @ X, X.T @ weight @ y)).reshape(p, n).T
        path.append(n * (np.log((E**2).sum(0)).sum() - np.linalg.slogdet(U.T @ U)[1]))
        if len(path) > steps and path[-1] - path[-2] < 1e-10:
            break
    found |= {"QLR_GLS": path[steps - 1]} | ({"LR": path[-1]} if iterate else {})
    each = [f_test(Y[:, i], Xs[i], np.delete(E, i, 1))[1] for i in range(p)]
    later = [f_test(Y[:, i], Xs[i], E[:, i + 1 :])[1] for i in range(p - 1)]
    for name, scores in (("F", -np.log(each)), ("FS", -np.log(later))):
        found |= {f"{name}_min": scores.max(), f"{name}_x": scores.sum()}
    return found
