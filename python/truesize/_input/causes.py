"""The core's failures in the user's own names."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from .._base.causes import Collinear, CoreError, DependentRestrictions, ExactFit, SingularCovariance
from .._base.errors import TruesizeError, UntestableError, listing
from .data import Equation


@contextmanager
def explaining(
    equations: Sequence[Equation],
    own: Callable[[CoreError], TruesizeError | str | None] = lambda _: None,
) -> Iterator[None]:
    """Around a call to the core. `own` words the causes that belong to one model."""
    try:
        yield
    except CoreError as error:
        found = own(error) or explained(error, equations)
        raise TruesizeError(found) if isinstance(found, str) else found from None


def explained(error: CoreError, equations: Sequence[Equation]) -> TruesizeError:
    """The causes that all models share."""

    def where(equation: int) -> str:
        return f"equation {equations[equation].name!r}" if len(equations) > 1 else "the model"

    match error:
        case Collinear(equation=i, columns=[column]):
            term = equations[i].terms[column]
            return TruesizeError(f"The regressor {term!r} of {where(i)} is all zero. Remove it.")
        case Collinear(equation=i, columns=columns):
            terms = listing((repr(equations[i].terms[column]) for column in columns), 12)
            return TruesizeError(
                f"The regressors {terms} of {where(i)} are collinear. Remove one of them."
            )
        case ExactFit(equation=i):
            return TruesizeError(
                f"The regressors of {where(i)} fit its response exactly, so there is no error "
                "variance to estimate. Check for a constant response, an identity, or the response "
                "among the regressors."
            )
        case SingularCovariance(equations=dependent):
            names = listing((repr(equations[i].name) for i in dependent), 12)
            return TruesizeError(
                f"The residuals of the equations {names} are linearly dependent, so their "
                "covariance is singular. This happens when shares sum to one or an equation is "
                "repeated: drop one of these equations."
            )
        case DependentRestrictions():
            return UntestableError(
                "Restrictions cannot be tested if they are dependent to working precision, "
                "undefined at the estimate, or fixed by those imposed on the fit. Test fewer, or "
                "write them another way."
            )
    return error
