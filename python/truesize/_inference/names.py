"""The names of a fit's coefficients."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import cast

from .._base.errors import TruesizeError, listing
from .._input.data import Equation, resolve_name


@dataclass(frozen=True)
class Names:
    """The equation and the term of each coefficient."""

    equations: tuple[str, ...]
    terms: tuple[str, ...]
    system: bool
    """Whether a coefficient's label includes its equation."""

    @classmethod
    def of(cls, equations: Sequence[Equation], system: bool) -> "Names":
        owners: list[str] = []
        terms: list[str] = []
        for equation in equations:
            owners += [equation.name] * len(equation.terms)
            terms += equation.terms
        return cls(tuple(owners), tuple(terms), system)

    def __len__(self) -> int:
        return len(self.terms)

    @cached_property
    def labels(self) -> tuple[str, ...]:
        if not self.system:
            return self.terms
        return tuple(f"[{e}]{term}" for e, term in zip(self.equations, self.terms, strict=True))

    @cached_property
    def positions(self) -> dict[str, dict[str, int]]:
        """Where each term stands, by equation."""
        places: dict[str, dict[str, int]] = {}
        for position, (equation, term) in enumerate(zip(self.equations, self.terms, strict=True)):
            places.setdefault(term, {})[equation] = position
        return places

    def select(self, terms: object) -> list[int]:
        """The positions that `terms=` asks for, in the order asked."""
        if terms is None:
            return list(range(len(self)))
        wanted = listed_terms(terms)
        return list(dict.fromkeys(j for term in wanted for j in self._required(term)))

    def matching(self, term: str | re.Pattern[str]) -> list[int]:
        """By label or bare term. Text is a pattern only if it names no coefficient as it stands."""
        spellings = list(enumerate(zip(self.labels, self.terms, strict=True)))
        if isinstance(term, re.Pattern):
            return [j for j, own in spellings if any(map(term.search, own))]
        if found := [j for j, own in spellings if term in own]:
            return found
        wild = re.escape(re.sub(r"\*+", "*", term)).replace(r"\*", ".*").replace(r"\?", ".")
        return [j for j, own in spellings if any(re.fullmatch(wild, s, re.DOTALL) for s in own)]

    def _required(self, term: str | re.Pattern[str]) -> list[int]:
        if found := self.matching(term):
            return found
        if isinstance(term, str) and not {"*", "?"} & set(term):
            known = dict.fromkeys((*self.terms, *self.labels))
            return self.matching(resolve_name(term.replace("`", ""), known, "coefficient"))
        raise TruesizeError(
            f"No coefficient matches {term!r:.200}. They are {listing(self.labels, 12)}."
        )


def listed_terms(terms: object) -> list[str | re.Pattern[str]]:
    is_several = isinstance(terms, Iterable) and not isinstance(terms, str)
    listed = list(cast(Iterable[object], terms)) if is_several else [terms]
    valid = [term for term in listed if isinstance(term, str | re.Pattern)]
    if not listed or len(valid) < len(listed):
        raise TruesizeError(
            f"terms takes a name, a pattern such as 'lag*', or a list of them, not {terms!r:.80}."
        )
    return valid
