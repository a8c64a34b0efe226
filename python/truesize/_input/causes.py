"""The core's failures in the user's own names."""

from collections.abc import Sequence

from .._base.errors import CoreError, TruesizeError, listing
from .data import Equation


def explained(error: CoreError, equations: Sequence[Equation]) -> TruesizeError:
    """The error to raise, `from None`, for the causes that all regression models share."""
    equation = equations[error.equation]
    where = f"equation {equation.name!r}" if len(equations) > 1 else "the model"
    if error.cause == "collinear":
        terms = [repr(equation.terms[column]) for column in error.indices]
        if len(terms) == 1:
            return TruesizeError(f"The regressor {terms[0]} of {where} is all zero. Remove it.")
        return TruesizeError(
            f"The regressors {listing(terms, 12)} of {where} are collinear. Remove one of them."
        )
    if error.cause == "exact fit":
        return TruesizeError(
            f"The regressors of {where} fit its response exactly, so there is no error variance "
            "to estimate. Check for a constant response, an identity, or the response among the "
            "regressors."
        )
    if error.cause == "singular covariance":
        names = listing((repr(equations[i].name) for i in error.indices), 12)
        return TruesizeError(
            f"The residuals of the equations {names} are linearly dependent, so their covariance "
            "is singular. This happens when shares sum to one or an equation is repeated: drop "
            "one of these equations."
        )
    return error
