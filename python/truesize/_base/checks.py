"""Checks of option values, and the limits that the package states."""

import math
from collections.abc import Callable, Collection, Mapping
from functools import wraps
from numbers import Integral, Real
from typing import ParamSpec, TypeAlias, TypeVar, get_args

import numpy as np

from .errors import TruesizeError, suggestion
from .types import Alternative, Floats, Resample
from .waiting import with_clock

MAX_EQUATIONS = 500
MAX_COEFFICIENTS = 5_000
MAX_DRAWS = 10_000_000
MAX_REPLICATIONS = 10**12
MAX_THREADS = 1_024
MAX_TEXT_LENGTH = 200_000
MAX_NESTING = 50
PIECE = 2**22
"""The most numbers to hand to NumPy at once, since it does not hear Ctrl-C."""
ALTERNATIVES, SCHEMES = get_args(Alternative), get_args(Resample)

Choices: TypeAlias = Mapping[str, tuple[str, ...] | tuple[bool, ...]]
"""The values that each of a model's own options may take, default first."""
_P = ParamSpec("_P")
_Result = TypeVar("_Result")


def choice(option: str, value: object, allowed: Collection[str]) -> str:
    if isinstance(value, str) and value in allowed:
        return value
    hint = suggestion(value if isinstance(value, str) else "", allowed)
    raise TruesizeError(f"{option}={value!r} is not available here. {hint}")


def flag(option: str, value: object) -> bool:
    if isinstance(value, (bool, np.bool_)):
        return bool(value)
    raise TruesizeError(f"{option} must be True or False, not {value!r}.")


def own_options(given: Mapping[str, object], allowed: Choices) -> dict[str, str | bool]:
    """A value for each of a model's options. None, in `given`, stands for the default."""
    for name, value in given.items():
        if value is not None and name not in allowed:
            raise TruesizeError(f"There is no option {name!r} for this model. Leave it out.")
    checked: dict[str, str | bool] = {}
    for name, values in allowed.items():
        value = values[0] if given.get(name) is None else given[name]
        is_flag = isinstance(values[0], bool)
        checked[name] = flag(name, value) if is_flag else choice(name, value, [*map(str, values)])
    return checked


def with_hints(function: Callable[_P, _Result]) -> Callable[_P, _Result]:
    """Answer a misspelt keyword with the nearest known one, and show the time of a long call."""
    code = function.__code__
    known = code.co_varnames[1 : code.co_argcount + code.co_kwonlyargcount]

    @wraps(function)
    def checked(*arguments: _P.args, **keywords: _P.kwargs) -> _Result:
        for name in keywords:
            if name not in known:
                raise TruesizeError(f"There is no option {name!r} here. {suggestion(name, known)}")
        return function(*arguments, **keywords)

    return checked if "progress" in known else with_clock(checked)


def whole_number(option: str, value: object, low: int, high: int) -> int:
    if type(value) is int and low <= value <= high:
        return value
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


def is_finite(array: Floats) -> bool:
    if array.size > PIECE and len(array) > 1:
        return all(map(is_finite, np.array_split(array, 2)))
    # A search of the bytes is several times quicker than `all` on a small array.
    return 0 not in np.isfinite(array).tobytes()


def numbers(option: str, value: object, shape: tuple[int, ...] | None = None) -> Floats:
    """A fresh finite float array. One number is repeated to fill a one-dimensional `shape`."""
    try:
        if not isinstance(value, (int, float)) and np.asarray(value).dtype.kind == "c":
            raise TypeError
        array = np.array(value, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise TruesizeError(f"{option} must hold real numbers, not {value!r:.80}.") from None
    if not is_finite(array):
        raise TruesizeError(f"{option} holds a missing or infinite value; give finite numbers.")
    if shape is None or array.shape == shape:
        return array
    if array.ndim == 0 and len(shape) == 1:
        return array.repeat(shape[0])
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


def representable(coefficients: Floats, std_errors: Floats) -> None:
    """Refuse estimates whose variances would overflow or underflow."""
    if ((std_errors > 1e150) | (std_errors < 1e-150) | ~np.isfinite(coefficients)).any():
        raise TruesizeError(
            "The coefficients' variances are too large or too small for floating point. "
            "Rescale the response or the regressors."
        )
