"""From the text of an argument to the value that the Python interface takes."""

import csv
import json
import re
from argparse import ArgumentTypeError

from .._base.errors import TruesizeError

_NAMED = re.compile(r"\s*([^:~=`()]+?)\s*:(.*[~=].*)", re.DOTALL)


def items(text: str) -> list[str]:
    """Comma-separated values, of which any may stand in double quotes."""
    return [
        item.strip()
        for item in next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True))
    ]


def terms(text: str) -> list[str]:
    """As `items`, but a comma inside brackets, as in `lag(y, 2)`, is part of the name."""
    return items(text) if '"' in text else [t.strip() for t in re.split(r",(?![^([]*[)\]])", text)]


def count(text: str) -> int:
    """A whole number, also as 1e6."""
    try:
        return int(text)
    except ValueError:
        value = number(text)
    if not value.is_integer():
        raise ArgumentTypeError(f"{text!r} is not a whole number")
    return int(value)


def number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a number") from None


def numbers(text: str) -> list[float]:
    return [number(item) for item in text.split(",")]


def word_or_numbers(text: str) -> object:
    """A name such as `ml`, one number, a list, or a JSON array."""
    try:
        values = json.loads(text) if text.lstrip().startswith("[") else numbers(text)
    except (ArgumentTypeError, ValueError, RecursionError):
        return text
    return values[0] if len(values) == 1 and "[" not in text else values


def assignment(text: str) -> tuple[str, str]:
    name, sign, value = text.partition("=")
    if not (sign and name.strip() and value.strip()):
        raise ArgumentTypeError(f"write {text!r} as NAME=VALUE")
    return name.strip(), value.strip()


def label(text: str) -> tuple[str, str]:
    """Split at the first `=` outside brackets, since a term such as `I(x == 1)` may hold one."""
    if found := re.fullmatch(r"(.+?)=(?![^(]*\))(.+)", text) or re.fullmatch(r"([^=]+)=(.+)", text):
        return found[1].strip(), found[2].strip()
    raise ArgumentTypeError(f"write {text!r} as NAME=VALUE")


def word_or_named_numbers(text: str) -> str | dict[str, float]:
    if "=" not in text:
        return text
    return {name: number(value) for name, value in map(assignment, items(text))}


def named_items(text: str) -> tuple[str, list[str]]:
    name, listed = assignment(text)
    return name, items(listed)


def parameter(text: str) -> tuple[str, object]:
    """Also named entries of a parameter, as in `coef=lag(y)=0.9`."""
    name, value = assignment(text)
    if "=" in value:
        return name, {key: number(own) for key, own in map(label, terms(value))}
    return name, word_or_numbers(value)


def equations(formulas: list[str]) -> list[str] | dict[str, str]:
    """A dict when any formula is written `name: y ~ x`; the others take their left sides."""
    matches = [_NAMED.fullmatch(formula) for formula in formulas]
    if not any(matches):
        return formulas
    named: dict[str, str] = {}
    for formula, match in zip(formulas, matches, strict=True):
        name = match[1] if match else re.split("[~=]", formula)[0].strip(" `")
        if name in named:
            raise TruesizeError(f"Two equations are named {name!r}. Give each its own name.")
        named[name] = match[2].strip() if match else formula
    return named
