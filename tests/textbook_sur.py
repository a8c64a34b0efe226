"""SUR with AR(1) errors the slow way: every MT by MT matrix is formed outright."""

from types import SimpleNamespace

import numpy as np
from scipy import linalg, optimize

inv = np.linalg.inv


def prais_winsten(rho, T):
    Q = np.eye(T) - rho * np.eye(T, k=-1)
    Q[0, 0] = np.sqrt(1 - rho**2)
    return Q


def transform(rho, T):
    return linalg.block_diag(*[prais_winsten(value, T) for value in rho])


def projection(X, weights):
    return X @ inv(X.T @ weights @ X) @ X.T @ weights


def fit(ys, Xs, *, rho=None, sigma="rl", steps=0, imposed=None, diagonal=False, common=False):
    """`rho` is None to estimate it by least squares. `imposed` is H in H b = 0."""
    M, T = len(ys), len(ys[0])
    y, whole = np.concatenate(ys), linalg.block_diag(*Xs)
    N = np.eye(whole.shape[1]) if imposed is None else linalg.null_space(imposed)
    X, identity = whole @ N, np.eye(M * T)
    is_estimated = rho is None
    if is_estimated:
        u = (y - projection(X, identity) @ y).reshape(M, T)
        rho = (u[:, 1:] * u[:, :-1]).sum(1) / (u * u).sum(1)
        rho = np.full(M, rho.mean()) if common else rho
    Q = transform(rho, T)
    first = projection(Q @ X, identity)
    if sigma == "ul":
        joint = linalg.orth(
            np.hstack([prais_winsten(r, T) @ x for r, x in zip(rho, Xs, strict=True)])
        )
        first = np.kron(np.eye(M), joint @ joint.T)
    maker = identity - first
    for _ in range(steps + 1):
        E = (maker @ Q @ y).reshape(M, T)
        Sigma = E @ E.T / T * (np.eye(M) if diagonal else 1)
        weights = np.kron(inv(Sigma), np.eye(T))
        maker = identity - projection(Q @ X, weights)
    V = inv(X.T @ Q.T @ weights @ Q @ X)
    e = maker @ Q @ y
    coef, s2 = N @ V @ X.T @ Q.T @ weights @ Q @ y, e @ weights @ e / (M * T - X.shape[1])
    return SimpleNamespace(
        **locals(), cov=s2 * N @ V @ N.T, residual_maker=maker if steps else identity - first
    )


def statistic(fitted, H, h=0):
    gap = H @ fitted.coef - h
    return gap @ inv(H @ fitted.cov @ H.T) @ gap / len(H)


def terms(f, H):
    """xi1 and xi2 from numerical derivatives of the errors' precision matrix."""
    M, T, X, V, Sigma, rho, S = f.M, f.T, f.X, f.V, f.Sigma, f.rho, inv(f.Sigma)
    pairs = [(a, b) for a in range(M) for b in range(M) if a == b or not f.diagonal]
    units = [np.outer(np.eye(M)[a], np.eye(M)[b]) for a, b in pairs]
    blocks = lambda G: np.einsum("itjt->ij", G.reshape(M, T, M, T))  # noqa: E731
    bias = blocks(f.residual_maker @ np.kron(Sigma, np.eye(T)) @ f.residual_maker.T) - T * Sigma
    L, kappa, extra = np.zeros((M, M)), np.zeros(M), 0
    if f.is_estimated:
        L = Sigma**2 / np.outer(*[Sigma.diagonal() / (1 - rho**2)] * 2) / (1 - np.outer(rho, rho))
        maker = f.identity - projection(X, f.identity)
        C = (maker @ inv(f.Q.T @ f.weights @ f.Q) @ maker).reshape(M, T, M, T)
        own = [C[i, :, i] for i in range(M)]
        kappa = T * (np.array([np.trace(c, 1) / np.trace(c) for c in own]) - rho) - 2 * rho
        absorbed = Sigma
        if f.common:
            L, kappa = np.full((M, M), L.mean()), np.full(M, kappa.mean())
            absorbed = Sigma @ np.diag(1 / Sigma.diagonal()) @ Sigma / M
        extra = Sigma * L / (1 - np.outer(rho, rho)) - 2 * absorbed
    mean = (2 if f.diagonal else M + 1) * S - S @ (bias + extra) @ S
    mu = np.array([*(mean[pair] for pair in pairs), *kappa])
    wishart = [[S[a, c] * S[b, d] + S[a, d] * S[b, c] for c, d in pairs] for a, b in pairs]
    Lambda = linalg.block_diag(wishart, L)

    def precision(step):
        Q = transform(rho + step[-M:], T)
        return Q.T @ np.kron(S + np.tensordot(step[:-M], units, 1), np.eye(T)) @ Q

    width = 1e-4
    axes = width * np.eye(len(mu))
    first = [(precision(axis) - precision(-axis)) / (2 * width) for axis in axes]
    G, m, covariance = H @ f.N, len(H), inv(precision(0 * mu))
    Xi = X @ V @ G.T @ inv(G @ V @ G.T) @ G @ V @ X.T
    c = np.array([np.trace(Xi @ slope) for slope in first])
    trLC = trLD = 0
    for i, j in zip(*np.nonzero(Lambda), strict=True):
        corners = [(s * t, s * axes[i] + t * axes[j]) for s in (1, -1) for t in (1, -1)]
        second = sum(sign * precision(step) for sign, step in corners) / (4 * width**2)
        inner = first[i] @ (covariance - 2 * X @ V @ X.T) @ first[j] + second / 2
        trLC += Lambda[i, j] * np.trace(Xi @ inner)
        trLD += Lambda[i, j] * np.trace(Xi @ first[i] @ Xi @ first[j]) / 2
    cLc, kappa0 = c @ Lambda @ c, -np.trace(S @ bias) / M
    return trLC + trLD - cLc / 4 + c @ mu - m * kappa0, trLD + cLc / 4


def null_rho(ys, Xs, H, h, common=False):
    """REML under H b = h with a diagonal Sigma, maximised jointly."""
    M, T = len(ys), len(ys[0])
    whole = linalg.block_diag(*Xs)
    X, y = whole @ linalg.null_space(H), np.concatenate(ys) - whole @ np.linalg.pinv(H) @ h
    count = 1 if common else M

    def deviance(values):
        scales = np.repeat(np.exp(-values[count:] / 2), T)
        Q = scales[:, None] * transform(np.resize(values[:count], M), T)
        e = Q @ y - Q @ X @ np.linalg.lstsq(Q @ X, Q @ y, rcond=None)[0]
        return e @ e + np.linalg.slogdet(X.T @ Q.T @ Q @ X)[1] - 2 * np.linalg.slogdet(Q)[1]

    start = np.concatenate([np.zeros(count), np.log(np.var(ys, axis=1))])
    bounds = [(-0.98, 0.98)] * count + [(None, None)] * M
    return np.resize(optimize.minimize(deviance, start, bounds=bounds).x[:count], M)


def stationary(normals, rho, Sigma):
    """Errors from an M by T array of standard normals."""
    u = np.linalg.cholesky(Sigma) @ normals
    u[:, 0] = np.linalg.cholesky(Sigma / (1 - np.outer(rho, rho))) @ normals[:, 0]
    for t in range(1, u.shape[1]):
        u[:, t] += rho * u[:, t - 1]
    return u


def random_system(seed, T=24, widths=(2, 4, 3), rho=(0.5, -0.3, 0.2)):
    rng = np.random.default_rng(seed)
    M = len(widths)
    Xs = [np.column_stack([np.ones(T), rng.normal(size=(T, k - 1))]) for k in widths]
    u = stationary(
        rng.normal(size=(M, T)), np.resize(rho, M), 0.5 + np.diag(rng.uniform(0.5, 1, M))
    )
    return [X[:, :2].sum(1) + errors for X, errors in zip(Xs, u, strict=True)], Xs
