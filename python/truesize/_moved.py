"""Modules by the names that they had when users pickled their results."""

import sys
from importlib import import_module

_NOW_AT = {
    "_engine": "_base.engine",
    "_inference.result": "_results.test_result",
    "_simultaneous.restrictions": "_inference.nonlinear",
}


def keep_pickled_names() -> None:
    for old, new in _NOW_AT.items():
        sys.modules[f"{__package__}.{old}"] = import_module(f".{new}", __package__)
