"""The core's refusals of a system, in the user's own names."""

from collections.abc import Iterator
from contextlib import contextmanager

from ..._base.errors import CoreError, TruesizeError, UntestableError, listing
from ..._inference import Names
from ..._input.causes import explained
from ..._input.data import Sample
from .structure import Structure

_IDENTIFY = "Exclude a predetermined variable from it that another equation or an identity holds"


@contextmanager
def explaining(sample: Sample, structure: Structure) -> Iterator[None]:
    try:
        yield
    except CoreError as error:
        if error.cause in ("dependent restrictions", "undefined restriction"):
            raise UntestableError(
                "At the estimate the restrictions are undefined, or their derivatives are zero or "
                "linearly dependent. Drop the redundant ones, or write them another way."
            ) from None
        message = _message(error, sample, structure)
        raise TruesizeError(message) if message else explained(error, sample.equations) from None


def _message(error: CoreError, sample: Sample, structure: Structure) -> str | None:
    names, equations = Names.of(sample.equations, True), [e.name for e in sample.equations]
    match error.cause, error.indices:
        case "collinear", [k]:
            return (
                f"The coefficient {names.labels[k]} has no effect on the errors: its regressor is "
                "all zero, or the start values cancel it. Remove it, or start elsewhere."
            )
        case "collinear", columns:
            return (
                f"The regressors of {listing((names.labels[k] for k in columns), 12)} are "
                "collinear, so these coefficients cannot be told apart. Remove one of them."
            )
        case "exact fit", _:
            return (
                f"Equation {equations[error.equation]!r} fits exactly, so it has no error. If it "
                "is an identity, move it to identities= with its known coefficients."
            )
        case "order", [equation, count, instruments]:
            return (
                f"Equation {equations[equation]!r} is not identified: it has {count} coefficients, "
                f"and the system has only {instruments} predetermined variable(s) (the order "
                f"condition). {_IDENTIFY}."
            )
        case "rank", columns:
            owners = dict.fromkeys(repr(names.equations[k]) for k in columns)
            return (
                f"Equation {listing(owners)} is not identified (the rank condition): the data "
                f"cannot settle {listing((names.labels[k] for k in columns), 12)}. {_IDENTIFY}, "
                "and which the others at fault do not also exclude."
            )
        case "too few periods", [needed, instruments]:
            return (
                f"There are {len(sample.rows)} usable rows, and {len(equations)} equation(s) with "
                f"{instruments} predetermined variable(s) need at least {needed}; with fewer the "
                "likelihood has no maximum. Use more periods or a smaller system."
            )
        case "dependent variables", variables:
            return (
                f"The endogenous {listing(repr(structure.endogenous[g]) for g in variables)} and "
                "the predetermined variables are linearly dependent, so the likelihood has no "
                "maximum. State that relation in identities=, in place of an equation."
            )
        case "redundant identity", [identity]:
            return (
                f"The identity {list(structure.identities)[identity]!r:.200} determines no "
                "variable, given the earlier ones. Remove or correct it."
            )
        case "undefined", [equation, t]:
            return (
                f"Equation {equations[equation]!r} or its derivative is undefined in row "
                f"{sample.rows[t]}, as with the log of a negative number or a division by zero. "
                "Check that row, and the coefficients' values (start= or truth=)."
            )
        case "singular jacobian", _:
            return (
                "The equations do not determine the endogenous variables: their Jacobian is "
                "singular. Check that each variable has an equation that can be solved for it, "
                "and try other start values."
            )
        case "weak instruments", _:
            return (
                "The predetermined variables do not explain the endogenous regressors, so this "
                "estimator does not exist here. Add instruments, or use estimator='fiml'."
            )
        case "needs fiml", _:
            return (
                "2SLS, LIML and 3SLS need equations that are linear in coefficients of their own. "
                "Use estimator='fiml', with start values in a dict."
            )
    return None
