"""Splitting the text of a hypothesis into numbers, signs and the names of coefficients."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from .._base.errors import TruesizeError
from .._input.data import resolve_name
from .names import Names

_NUMBER = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", re.ASCII)
_SIGN = re.compile(r"==?|\*\*|[-+*/(),;^]")
_WORD = re.compile(r"[^-+*/(),;=^`\[\]<>!]+")
_QUOTED = re.compile(r"`([^`]*)`")
_CONTINUES_NAME = re.compile(r"[\w.:(\[]")
_BRACKETED = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")


class Coefficient(NamedTuple):
    equation: str | None
    """None for a bare term, which stands for that term in every equation."""
    term: str


def tokens(text: str, names: Names) -> Iterator[str | float | Coefficient]:
    """Signs come as text. A name needs backticks only if it holds a sign outside brackets."""
    pieces = re.split(r"(`[^`]*`)", text.replace("\u2212", "-"))
    text = "".join(piece if i % 2 else _tight(piece) for i, piece in enumerate(pieces))
    terms = _Vocabulary(names.positions, "coefficient")
    equations = _Vocabulary(dict.fromkeys(names.equations), "equation")
    at = 0
    while at < len(text):
        equation = None
        if text[at] == "[" and terms.known_at(text, at) is None:
            equation, at = equations.enclosed_at(text, at)
        number = _NUMBER.match(text, at) if equation is None else None
        known = terms.known_at(text, at)
        if number and (known is None or known[1] <= number.end()):
            yield float(number[0])
            at = number.end()
        elif equation is None and known is None and (sign := _SIGN.match(text, at)):
            yield {"==": "=", ";": ",", "**": "^"}.get(sign[0], sign[0])
            at = sign.end()
        else:
            term, at = known or terms.spelt_at(text, at)
            yield Coefficient(equation, term)
        at += text.startswith(" ", at)


def _tight(text: str) -> str:
    """Spaces count only between two words."""
    return text if text.isalnum() else re.sub(r" ?([^\w ]) ?", r"\1", " ".join(text.split()))


def _stands_alone(name: str) -> bool:
    """Whether the name could not be read as arithmetic on other names."""
    removed = not name.isalnum()
    while removed:
        name, removed = _BRACKETED.subn("", name)  # type: ignore[assignment]
    return not _SIGN.search(name)


class _Vocabulary:
    def __init__(self, names: Iterable[str], what: str) -> None:
        self.names, self.what = list(names), what
        self.by_spelling: dict[str, str | None] = {}
        for name in self.names:
            spelling = _tight(name)
            self.by_spelling[spelling] = None if spelling in self.by_spelling else name
        self.lengths = sorted({len(spelling) for spelling in self.by_spelling} - {0}, reverse=True)

    def resolve(self, name: str) -> str:
        if name in self.names:
            return name
        return self.by_spelling.get(_tight(name)) or resolve_name(name, self.names, self.what)

    def known_at(self, text: str, at: int) -> tuple[str, int] | None:
        """The longest name that starts here, and where it ends."""
        for length in self.lengths:
            spelling = text[at : at + length]
            name, end = self.by_spelling.get(spelling), at + len(spelling)
            if name and not _CONTINUES_NAME.match(text, end) and _stands_alone(spelling):
                return name, end
        return None

    def enclosed_at(self, text: str, at: int) -> tuple[str, int]:
        """The name between the square brackets that open here."""
        quoted = _QUOTED.match(text, at + 1)
        if quoted and text.startswith("]", quoted.end()):
            return self.resolve(quoted[1]), quoted.end() + 1
        end = _closing(text, at)
        return self.resolve(text[at + 1 : end - 1]), end

    def spelt_at(self, text: str, at: int) -> tuple[str, int]:
        """A name in backticks, in other letter case, or misspelt."""
        quoted = _QUOTED.match(text, at)
        if quoted and not text.startswith(":", quoted.end()):
            return self.resolve(quoted[1]), quoted.end()
        end = at
        while True:
            if part := _WORD.match(text, end) or _QUOTED.match(text, end):
                end = part.end()
            elif end > at and text.startswith(("(", "["), end):
                end = _closing(text, end)
            else:
                break
        if end > at:
            return self.resolve(text[at:end].replace("`", "")), end
        if text.startswith(("<", ">", "!"), at):
            raise TruesizeError(
                "A hypothesis is written with '='. For a one-sided test, add "
                "alternative='greater' or alternative='less'."
            )
        raise TruesizeError(
            f"The name of a coefficient is missing before {text[at : at + 20] or 'the end'!r}. "
            "Write a hypothesis as in '[a]x = [b]x', with unusual names in backticks."
        )


def _closing(text: str, at: int) -> int:
    """The place after the bracket that closes the one here."""
    depth = 0
    for end in range(at, len(text)):
        depth += (text[end] in "([") - (text[end] in ")]")
        if depth == 0:
            return end + 1
    raise TruesizeError(f"The bracket in {text[at : at + 30]!r} is never closed. Close it.")
