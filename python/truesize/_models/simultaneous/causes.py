"""The core's refusals of a system, in the user's own names."""

from ..._base import causes
from ..._base.errors import listing
from ..._inference import Names
from ..._input.data import Sample
from .structure import Structure

_IDENTIFY = "Exclude a predetermined variable from it that another equation or an identity holds"


def own_cause(sample: Sample, structure: Structure, error: causes.CoreError) -> str | None:
    names, equations = Names.of(sample.equations, True), [e.name for e in sample.equations]
    match error:
        case causes.Collinear(columns=[k]):
            return (
                f"The coefficient {names.labels[k]} has no effect on the errors: its regressor is "
                "all zero, or the start values cancel it. Remove it, or start elsewhere."
            )
        case causes.Collinear(columns=columns):
            return (
                f"The regressors of {listing((names.labels[k] for k in columns), 12)} are "
                "collinear, so these coefficients cannot be told apart. Remove one of them."
            )
        case causes.ExactFit(equation=equation):
            return (
                f"Equation {equations[equation]!r} fits exactly, so it has no error. If it "
                "is an identity, move it to identities= with its known coefficients."
            )
        case causes.OrderCondition(equation=equation, coefficients=count, instruments=instruments):
            return (
                f"Equation {equations[equation]!r} is not identified: it has {count} coefficients, "
                f"and the system has only {instruments} predetermined variable(s) (the order "
                f"condition). {_IDENTIFY}."
            )
        case causes.RankCondition(coefficients=columns):
            owners = dict.fromkeys(repr(names.equations[k]) for k in columns)
            return (
                f"Equation {listing(owners)} is not identified (the rank condition): the data "
                f"cannot settle {listing((names.labels[k] for k in columns), 12)}. {_IDENTIFY}, "
                "and which the others at fault do not also exclude."
            )
        case causes.TooFewPeriods(needed=needed, instruments=instruments):
            return (
                f"There are {len(sample.rows)} usable rows, and {len(equations)} equation(s) with "
                f"{instruments} predetermined variable(s) need at least {needed}; with fewer the "
                "likelihood has no maximum. Use more periods or a smaller system."
            )
        case causes.DependentVariables(variables=variables):
            return (
                f"The endogenous {listing(repr(structure.endogenous[g]) for g in variables)} and "
                "the predetermined variables are linearly dependent, so the likelihood has no "
                "maximum. State that relation in identities=, in place of an equation."
            )
        case causes.RedundantIdentity(identity=identity):
            return (
                f"The identity {list(structure.identities)[identity]!r:.200} determines no "
                "variable, given the earlier ones. Remove or correct it."
            )
        case causes.Undefined(equation=equation, period=t):
            return (
                f"Equation {equations[equation]!r} or its derivative is undefined in row "
                f"{sample.rows[t]}, as with the log of a negative number or a division by zero. "
                "Check that row, and the coefficients' values (start= or truth=)."
            )
        case causes.SingularJacobian():
            return (
                "The equations do not determine the endogenous variables: their Jacobian is "
                "singular. Check that each variable has an equation that can be solved for it, "
                "and try other start values."
            )
        case causes.IrrelevantInstruments():
            return (
                "The predetermined variables do not explain the endogenous regressors, so this "
                "estimator does not exist here. Add instruments, or use estimator='fiml'."
            )
        case causes.NeedsFiml():
            return (
                "2SLS, LIML and 3SLS need equations that are linear in coefficients of their own. "
                "Use estimator='fiml', with start values in a dict."
            )
    return None
