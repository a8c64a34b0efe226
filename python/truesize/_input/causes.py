"""The core's failures in the user's own names."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager

from .._base.causes import Collinear, CoreError, DependentRestrictions, ExactFit, SingularCovariance
from .._base.errors import TruesizeError, UntestableError, listing
from .data import Equation, Sample
from .data.groupings import is_function_of


class explaining(AbstractContextManager[None]):
    """Around a call to the core. `own` words the causes that belong to one model."""

    def __init__(
        self,
        equations: Sequence[Equation],
        own: Callable[[CoreError], TruesizeError | str | None] = lambda _: None,
    ) -> None:
        self.equations, self.own = equations, own

    def __enter__(self) -> None:
        return None

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        if isinstance(error, CoreError):
            found = self.own(error) or explained(error, self.equations)
            raise TruesizeError(found) if isinstance(found, str) else found from None


def absorbed_cause(sample: Sample, error: CoreError) -> str | None:
    """A collinearity in which absorbed effects take part."""
    if not (isinstance(error, Collinear) and sample.effects):
        return None
    equation, effects = sample.equations[0], sample.effects
    terms = listing((repr(equation.terms[column]) for column in error.columns), 12)
    if len(error.columns) > 1:
        remedy = "Remove one of them"
        if "event(" in terms:
            remedy = "An event study needs never-treated units, or pooled ends such as first=-4"
        return f"The regressors {terms} are collinear, given the absorbed effects. {remedy}."
    values = equation.X[:, error.columns[0]]
    if within := [effect.name for effect in effects if is_function_of(values, effect.codes)]:
        cause = f"constant within each {within[0]}"
    else:
        cause = f"a sum of effects of {' and '.join(effect.name for effect in effects)}"
    return f"The regressor {terms} is {cause}, so the effects absorb it. Remove it, or them."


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
