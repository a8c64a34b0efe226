"""The names of a fit's coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from .._input.data import Equation


@dataclass(frozen=True)
class Names:
    """The equation and the term of each coefficient."""

    equations: tuple[str, ...]
    terms: tuple[str, ...]
    system: bool
    """Whether a coefficient's label includes its equation."""

    @classmethod
    def of(cls, equations: Sequence[Equation], system: bool) -> "Names":
        owners = tuple(equation.name for equation in equations for _ in equation.terms)
        return cls(owners, tuple(term for equation in equations for term in equation.terms), system)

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
