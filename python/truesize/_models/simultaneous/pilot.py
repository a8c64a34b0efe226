"""One sample from the truth, which stands in for data in a study that has none."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._base.engine import NORMAL, Run
from ..._base.errors import TruesizeError, warn
from ..._base.types import Floats
from ..._core import engine
from .model import Model
from .structure import Observations

_DRAWS = 20
_SCALES = (1.0, 1e1, 1e2, 1e3, 1e4, 1e6, 1e9, 1e12, 1e-1, 1e-2, 1e-4)


def pilot_sample(model: Model, coef: Floats, sigma: Floats) -> Observations:
    """The core sets up its coordinates on it, and starts each period's solution from it."""
    mixed = None
    for start in _starts(model, coef):
        if (data := _sample(model, start, coef, sigma)) is None:
            continue
        found = model.structure.system(data).fit(
            model.estimator, "hessian", "2sls", coef, Run(0, 0)
        )
        if not found.jacobian_changes_sign:
            return data
        mixed = data
    remedy = "data on the endogenous variables to start the search from"
    if mixed is None:
        raise TruesizeError(
            "The system has no solution that can be found at this truth. Check truth['coef']; for "
            f"a nonlinear system, also give {remedy}."
        )
    warn(
        "The Jacobian's determinant changes sign between periods, so they may be simulated on "
        f"different solutions of the system. Give {remedy}."
    )
    return mixed


def _sample(model: Model, start: Observations, coef: Floats, sigma: Floats) -> Observations | None:
    system, factor = model.structure.system(start), np.linalg.cholesky(sigma)
    normals = engine.draw_errors(NORMAL, len(sigma), model.nobs, Run(0, _DRAWS))
    for draw in normals.reshape(-1, len(sigma), model.nobs):
        path = system.solve(coef, factor @ draw, True)
        if np.isfinite(path).all():
            return replace(start, path=path)
    return None


def _starts(model: Model, coef: Floats) -> Iterator[Observations]:
    """The plan's guesses, which know nothing of the variables' units, and then better ones."""
    structure, data = model.structure, model.data
    yield data
    count = len(structure.endogenous)
    guess = data.path[0, :count]
    # The second search starts every period from one typical solution, to keep them on its branch.
    for _ in range(2):
        found = _solutions(model, coef, guess)
        solved = np.isfinite(found).all(1)
        if not solved.any():
            return
        guess = np.median(found[solved], axis=0)
    yield _started_at(data, np.where(np.reshape(solved, (-1, 1)), found, guess))


def _solutions(model: Model, coef: Floats, guess: Floats) -> Floats:
    """With the errors at zero, from the first multiple of `guess` that solves each period."""
    structure, count = model.structure, len(guess)
    is_logged = np.isin(np.arange(count), structure.logged)
    errors, found = (
        np.zeros((len(structure.errors), model.nobs)),
        np.full((model.nobs, count), np.nan),
    )
    for scale in _SCALES:
        scaled = np.where(is_logged, guess + np.log(scale), guess * scale)
        start = _started_at(model.data, np.where(np.isfinite(found), found, scaled))
        found = structure.system(start).solve(coef, errors, True)[:, :count]
        if np.isfinite(found).all():
            break
    return found


def _started_at(data: Observations, values: Floats) -> Observations:
    return replace(data, path=np.hstack([values, data.path[:, values.shape[1] :]]))
