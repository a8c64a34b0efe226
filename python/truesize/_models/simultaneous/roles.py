"""Which names are endogenous variables, and whether the system is complete."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from ..._base.errors import TruesizeError, listing, suggestion
from ..._input.data.expressions import columns_in
from ..._input.data.formula import Formula
from .parsing import Equality, current_columns, left_side, trees
from .structure import PaddedTable


def endogenous_names(
    given: Any, parts: Sequence[Formula | Equality], table: PaddedTable, named: Collection[str]
) -> tuple[str, ...]:
    """The names given, or else the variable on each left side, as the data spell them."""
    if given is None:
        sides = [{*current_columns(left_side(part)[1])} - {*named} for part in parts]
        names = [table.spelling(side.pop()) for side in sides if len(side) == 1]
        if len(set(names)) < len(parts):
            raise TruesizeError(
                "The left sides do not name one endogenous variable each. List the variables that "
                "the system determines, as in endogenous=['q', 'p']."
            )
        return tuple(names)
    if isinstance(given, str):
        given = [given] if given in table.names else [name.strip() for name in given.split(",")]
    is_list = isinstance(given, Iterable) and getattr(given, "shape", None) != ()
    names = list(given) if is_list else [given]
    if not all(isinstance(name, str) for name in names):
        raise TruesizeError(f"endogenous must be a list of column names, not {given!r:.80}.")
    return tuple(dict.fromkeys(table.spelling(str(name)) for name in names))


def check_roles(
    equations: Mapping[str, Formula | Equality],
    identities: Sequence[Equality],
    names: Sequence[str],
    variables: Mapping[str, int],
    named: Collection[str],
    table: PaddedTable,
) -> None:
    """`variables` gives the place in `names` of each spelling of an endogenous variable."""
    if len(names) != len(equations) + len(identities):
        raise TruesizeError(
            f"The system has {len(equations)} equation(s) and {len(identities)} identities for "
            f"{len(names)} endogenous variable(s) ({listing(names, 12)}). It needs one equation or "
            "identity for each: add or remove one, or correct endogenous=."
        )
    if len({identity.text for identity in identities}) < len(identities):
        raise TruesizeError("An identity is given twice. Remove the repeat.")
    formulas = [e for e in equations.values() if isinstance(e, Formula)]
    columns = {name for formula in formulas for tree in trees(formula) for name in columns_in(tree)}
    if clashes := [name for name in named if name in names or name in columns]:
        raise TruesizeError(
            f"{clashes[0]!r} is both a coefficient in start and a variable. Rename the coefficient."
        )
    present = set()
    parts = [(f"equation {name!r}", equation, False) for name, equation in equations.items()]
    for what, part, is_identity in (
        *parts,
        *((f"identity {i.text!r:.200}", i, True) for i in identities),
    ):
        if isinstance(part, Equality):
            _check_names(what, part, is_identity, variables, named, table)
        own = {
            variables[n] for tree in trees(part) for n in current_columns(tree) if n in variables
        }
        if not own:
            raise TruesizeError(
                f"The {what} holds no current endogenous variable. Add its left side to "
                "endogenous=, or remove it."
            )
        present |= own
    if unused := [name for g, name in enumerate(names) if g not in present]:
        raise TruesizeError(
            f"The endogenous variable {unused[0]!r:.200} appears unlagged in no equation or "
            "identity, so nothing determines it. Correct endogenous=."
        )


def _check_names(
    what: str,
    part: Equality,
    is_identity: bool,
    variables: Collection[str],
    named: Collection[str],
    table: PaddedTable,
) -> None:
    for name in (*columns_in(part.left), *columns_in(part.right)):
        if is_identity and name in named:
            raise TruesizeError(
                f"The {what} holds the coefficient {name!r}. An identity has no unknown "
                "coefficients: give it a number, or make it an equation."
            )
        if name not in named and name not in variables and table.spelling(name) not in table.names:
            remedy = (
                "An identity cannot hold an unknown coefficient."
                if is_identity
                else f"If it is a coefficient, name it in start, as in start={{{name!r}: 0}}."
            )
            raise TruesizeError(
                f"In the {what}, {name!r:.200} is no column of the data. {remedy} "
                + suggestion(name[:200], table.names)
            )
