"""The versioned form in which fits are pickled.

A stored fit holds only built-in values, NumPy arrays and tagged records, so it does not depend on
where a private class lives or on the version of pandas or formulaic. Pickles name `restore`:
keep that function's module and name.
"""

import dataclasses
import hashlib
from collections.abc import Callable, Mapping
from dataclasses import MISSING
from importlib import import_module
from typing import Any, TypeAlias, TypeVar

import numpy as np

from ._base.errors import TruesizeError

FIT_FORMAT = 1
Reduced: TypeAlias = tuple[Callable[[int, object], object], tuple[int, object]]

_Class = TypeVar("_Class", bound=type)
_CLASS_OF_TAG: dict[str, type] = {}
_TAG_OF_CLASS: dict[type, str] = {}


def storable(tag: str) -> Callable[[_Class], _Class]:
    """Register a dataclass under a tag that never changes.

    A field added later needs a default. Renaming or removing one needs a new `FIT_FORMAT` and a
    migration in `restore`. Fields with `init=False` are not stored.
    """

    def register(cls: _Class) -> _Class:
        _CLASS_OF_TAG[tag], _TAG_OF_CLASS[cls] = cls, tag
        return cls

    return register


def encode(value: object) -> object:
    """Reduce a value to (kind, content) pairs over scalars and arrays."""
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return ("array", value.dtype.str, value.shape, value.tobytes())
    if dataclasses.is_dataclass(value) and type(value) in _TAG_OF_CLASS:
        names = [field.name for field in dataclasses.fields(value) if field.init]
        return ("record", _TAG_OF_CLASS[type(value)], {n: encode(getattr(value, n)) for n in names})
    if isinstance(value, dict):
        return ("dict", [(encode(key), encode(item)) for key, item in value.items()])
    if isinstance(value, list | tuple):
        return ("list" if isinstance(value, list) else "tuple", [encode(item) for item in value])
    raise TypeError(f"{type(value).__name__} has no stored form")


def _class_of(tag: str) -> type:
    if tag not in _CLASS_OF_TAG:
        # A model registers its classes when one of its public names is first used.
        package = import_module(__package__)
        for name in package.__all__:
            getattr(package, name)
    return _CLASS_OF_TAG[tag]


def _decode(stored: Any) -> object:
    match stored:
        case ("array", dtype, shape, content):
            return np.frombuffer(content, dtype=dtype).reshape(shape).copy()
        case ("record", tag, fields):
            return _class_of(tag)(**{name: _decode(item) for name, item in fields.items()})
        case ("dict", items):
            return {_decode(key): _decode(item) for key, item in items}
        case ("list", items):
            return [_decode(item) for item in items]
        case ("tuple", items):
            return tuple(_decode(item) for item in items)
    return stored


def restore(version: int, stored: object) -> object:
    if version > FIT_FORMAT:
        raise TruesizeError(
            f"This fit is stored in format {version}, and this release reads formats up to "
            f"{FIT_FORMAT}. Upgrade truesize to load it."
        )
    return _decode(stored)


def reduce(value: object) -> Reduced:
    """What `__reduce__` returns for a storable value."""
    return restore, (FIT_FORMAT, encode(value))


def fingerprint(value: object) -> str:
    """A digest of a storable value's content, the same in every process and every release."""
    return hashlib.sha256(repr(_without_defaults(encode(value))).encode()).hexdigest()


def record_fingerprint(tag: str, fields: Mapping[str, object]) -> str:
    """The `fingerprint` of a record whose class is gone."""
    content = [(name, _without_defaults(encode(fields[name]))) for name in sorted(fields)]
    return hashlib.sha256(repr(("record", tag, content)).encode()).hexdigest()


def _without_defaults(stored: Any) -> object:
    """Leave out the fields that hold their default, so that adding one changes no digest."""
    match stored:
        case ("record", tag, fields):
            declared = dataclasses.fields(_CLASS_OF_TAG[tag])
            defaults = {f.name: encode(f.default) for f in declared if f.default is not MISSING}
            # A field that changes no figure can be marked to stay out whatever it holds.
            defaults |= {f.name: fields[f.name] for f in declared if "no digest" in f.metadata}
            kept = sorted(n for n, item in fields.items() if item != defaults.get(n, MISSING))
            return ("record", tag, [(name, _without_defaults(fields[name])) for name in kept])
        case ("list" | "tuple" as kind, items):
            return (kind, [_without_defaults(item) for item in items])
    return stored
