"""What the user asked of a study, as a model sees it."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.engine import NORMAL, Errors
from .._base.errors import TruesizeError, listing, suggestion
from .._base.types import Floats, Method

OwnTest: TypeAlias = Callable[[Floats], ArrayLike]
"""From a batch of responses, as `simulate` gives them, to their p-values."""
OwnErrors: TypeAlias = Callable[["np.random.Generator", tuple[int, ...]], ArrayLike]
"""From a generator and a shape to shocks with mean 0 and variance 1."""
_Listed: TypeAlias = Method | OwnTest | Mapping[str, OwnTest]
Methods: TypeAlias = _Listed | Sequence[_Listed]
OWN = "your own"

_USUAL_DF = {"normal": 0.0, "t": 5.0, "multivariate-t": 5.0, "skewed": 2.0}
_NO_DF = ("normal", "residuals")


@dataclass(frozen=True)
class Request:
    """One point of a study's grid. The model checks `hypothesis` and the values it is handed."""

    hypothesis: object = None
    """As the user gave it."""
    methods: tuple[str, ...] | None = None
    """Read through `chosen_methods`."""
    truth: Mapping[str, object] = field(default_factory=dict)
    """Read through `true_values`."""
    errors: Errors = NORMAL
    alternative: str = "two-sided"
    """`two-sided`, `greater` or `less`."""
    draws: int = 199
    """The draws of a bootstrap or Monte Carlo test inside each replication."""
    as_published: bool = False
    options: Mapping[str, str | bool] = field(default_factory=dict)
    """A checked value for each of the fit's `_own_options`."""
    resample: str = "auto"
    is_released: bool = False
    """Whether the study resumes from a checkpoint of format 1."""
    own_tests: Mapping[str, OwnTest] = field(default_factory=dict)
    own_errors: OwnErrors | None = None
    """What draws the errors whose law is `OWN`."""
    listed: tuple[str, ...] = ()
    """The names of `methods` and `own_tests`, in the user's order."""

    def chosen_methods(self, available: Collection[str], default: Sequence[str]) -> tuple[str, ...]:
        if self.methods is None:
            return tuple(default)
        return tuple(checks.choice("methods", method, available) for method in self.methods)

    def true_values(self, fitted: Mapping[str, object]) -> dict[str, object]:
        """The model's nuisance parameters, with the user's values in place of the fitted ones.

        A fitted value is None where there is no response to estimate it from. The user must then
        give it.
        """
        for name in self.truth:
            if name not in fitted:
                hint = suggestion(name, fitted) if fitted else "This study has none to set."
                raise TruesizeError(f"truth names {name!r}, which is no parameter here. {hint}")
        values = {**fitted, **self.truth}
        if missing := [name for name, value in values.items() if value is None]:
            example = ", ".join(f"{name!r}: ..." for name in missing)
            raise TruesizeError(
                f"The study needs a true value of {listing(missing)}, and there is no estimate to "
                f"use. Pass truth={{{example}}}."
            )
        return values


def error_law(errors: object, has_residuals: bool = False) -> Errors:
    """Read `errors=`: a name, or a name with degrees of freedom, as `("t", 5)` or `"t(5)"`."""
    if isinstance(errors, Errors):
        return errors
    if callable(errors) and has_residuals:
        return Errors(OWN)
    name, df = errors, None
    if isinstance(errors, tuple | list) and len(errors) == 2:
        name, df = errors
    elif isinstance(errors, str) and errors.endswith(")"):
        name, _, written = errors[:-1].partition("(")
        try:
            df = float(written)
        except ValueError:
            df = written
    law = checks.choice("errors", name, [*_USUAL_DF, *["residuals"] * has_residuals])
    if df is None:
        return Errors(law, _USUAL_DF.get(law, 0.0))
    if law in _NO_DF:
        raise TruesizeError(f"These errors have no degrees of freedom; write errors={law!r}.")
    if isinstance(df, Real) and not isinstance(df, bool):
        number = float(df)
        if (number >= 1 if law == "skewed" else number > 2) and number <= 1e6:
            return Errors(law, number)
    least = "at least 1" if law == "skewed" else "above 2, so that the variance is finite,"
    raise TruesizeError(
        f"The degrees of freedom of {law} errors must be {least} and at most 1,000,000, not {df!r}."
    )
