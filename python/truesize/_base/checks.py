"""Checks of option values, and the limits that the package states."""

import math
from collections.abc import Collection, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from .errors import TruesizeError, suggestion
from .types import Floats

MAX_EQUATIONS = 500
MAX_COEFFICIENTS = 5_000
MAX_DRAWS = 10_000_000
MAX_REPLICATIONS = 10**12
MAX_THREADS = 1_024
MAX_TEXT_LENGTH = 200_000
MAX_NESTING = 50


def choice(option: str, value: object, allowed: Collection[str]) -> str:
    if isinstance(value, str) and value in allowed:
        return value
    hint = suggestion(value if isinstance(value, str) else "", allowed)
    raise TruesizeError(f"{option}={value!r} is not available here. {hint}")


def flag(option: str, value: object) -> bool:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    raise TruesizeError(f"{option} must be True or False, not {value!r}.")


def own_options(
    given: Mapping[str, Any], allowed: Mapping[str, tuple[Any, ...]], shared: Collection[str]
) -> dict[str, Any]:
    """A value for each of a family's options, whose allowed values start with the default."""
    for name in given:
        if name not in allowed:
            hint = suggestion(name, [*shared, *allowed])
            raise TruesizeError(f"There is no option {name!r} here. {hint}")
    checked: dict[str, Any] = {}
    for name, values in allowed.items():
        value, is_flag = given.get(name, values[0]), isinstance(values[0], bool)
        checked[name] = flag(name, value) if is_flag else choice(name, value, values)
    return checked


def whole_number(option: str, value: object, low: int, high: int) -> int:
    is_whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if is_whole and isinstance(value, Real) and not isinstance(value, bool):
        number = int(math.floor(value))  # noqa: RUF046
        if low <= number <= high:
            return number
    raise TruesizeError(f"{option} must be a whole number from {low:,} to {high:,}, not {value!r}.")


def seed(value: object) -> int:
    return whole_number("seed", value, 0, 2**64 - 1)


def threads(value: object) -> int:
    """The thread count for the core, where 0 stands for every available processor."""
    return 0 if value is None else whole_number("threads", value, 1, MAX_THREADS)


def probability(option: str, value: object) -> float:
    if isinstance(value, Real) and value < 1 and not value <= 0 and 0 < float(value) < 1:
        return float(value)
    raise TruesizeError(f"{option} must lie strictly between 0 and 1, not {value!r}.")


def numbers(option: str, value: object, shape: tuple[int, ...] | None = None) -> Floats:
    """A fresh finite float array. One number is repeated to fill a one-dimensional `shape`."""
    try:
        if np.iscomplexobj(value):  # type: ignore[arg-type]
            raise TypeError
        array = np.array(value, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise TruesizeError(f"{option} must hold real numbers, not {value!r:.80}.") from None
    if not np.isfinite(array).all():
        raise TruesizeError(f"{option} holds a missing or infinite value; give finite numbers.")
    if shape is None or array.shape == shape:
        return array
    if array.ndim == 0 and len(shape) == 1:
        return np.full(shape, array)
    raise TruesizeError(f"{option} must have shape {shape}, not {array.shape}.")


def covariance(
    option: str, value: object, size: int, *, may_be_singular: bool = False, asymmetry: float = 1e-5
) -> Floats:
    """Judged by its correlations, so that the variables' units do not matter."""
    sigma = numbers(option, value, (size, size))
    if (sigma.diagonal() > 0).all():
        scales = np.sqrt(sigma.diagonal())
        correlation, least = sigma / scales / scales[:, None], -1e-8 if may_be_singular else 1e-12
        is_symmetric = np.allclose(correlation, correlation.T, rtol=asymmetry, atol=1e-8)
        if is_symmetric and np.linalg.eigvalsh(correlation)[0] > least:
            return sigma
    raise TruesizeError(
        f"{option} must be a covariance matrix, such as [[1, 0.5], [0.5, 1]]: symmetric and "
        f"positive {'semidefinite' if may_be_singular else 'definite'}, with positive variances."
    )


def within_limit(what: str, count: int, limit: int) -> None:
    if count > limit:
        raise TruesizeError(f"There are {count:,} {what}; the limit is {limit:,}. Use fewer.")
