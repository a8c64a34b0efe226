"""The package's messages, reworded for someone who types flags and not keywords."""

import re

from . import flags
from .models import MODELS

_SHARED = (*flags.READER, *flags.TESTS, *flags.STUDIES, *flags.RESULTS, flags.FORMAT, flags.LAYOUT)
_OWN = (flag for model in MODELS.values() for flag in (*model.options, *model.test_options))
_SPELLING = {flag.name: flag.spelling for flag in (*_SHARED, *_OWN)}
_QUOTED = r"'[^']*'|\"[^\"]*\""
# Quoted text is matched first and kept, because it is the user's own.
_KEYWORD = re.compile(
    rf"(?<!\w)(?:{_QUOTED})|(?<![\w-])(?P<name>{'|'.join(_SPELLING)})"
    rf"=(?P<value>{_QUOTED}|-?\w+(?:\.\d+)?)?"
)
_CALL = re.compile(rf"(?<= )(?:truesize\.)?({'|'.join(MODELS)})\(([^()]*)\)")
_PHRASES = {
    "read the file with dayfirst=True or dayfirst=False": "give --dayfirst or --monthfirst",
    "Give the encoding": "Give --encoding",
    "give the encoding": "give --encoding",
    "the sheet option": "--sheet",
    "Name them with a dict, as in {'demand': 'q ~ p + d', 'supply': 'q ~ p + f'}": (
        'Name them, as in "demand: q ~ p + d" "supply: q ~ p + f"'
    ),
    "true_size() and power()": "--true-size and --power",
}


def in_terms_of_flags(message: str) -> str:
    for phrase, replacement in _PHRASES.items():
        message = message.replace(phrase, replacement)
    return _KEYWORD.sub(_as_flag, _CALL.sub(_as_command, message))


def _as_command(match: re.Match[str]) -> str:
    return f"truesize {match[1]} {match[2].replace(', ', ' ')}".strip()


def _as_flag(match: re.Match[str]) -> str:
    name, value = match["name"], match["value"]
    if name is None:
        return match[0]
    if value == "False":
        return f"no {_SPELLING[name]}"
    return _SPELLING[name] if value in (None, "True") else f"{_SPELLING[name]} {value}"
