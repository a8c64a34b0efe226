"""What every fit has. A family supplies estimates and testers; the rest is written here."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from .. import _storage
from .._base import checks
from .._base.errors import TruesizeError, warn
from .._base.types import Floats
from .._inference import METHODS, Hypothesis, Names, Options, Tester, read_hypothesis
from .._input.caveats import lagged_response
from .._input.data import Sample
from .._output import Summary
from .._study import StudyMethods
from .maketables import MaketablesHooks
from .prediction import by_row, linear_prediction
from .table import Table, coefficient_table
from .test_result import TestResult

if TYPE_CHECKING:
    import pandas as pd

_ALTERNATIVES = ("two-sided", "greater", "less")
_TIDY_FIGURES = ["estimate", "std_error", "statistic", "p_value", "conf_low", "conf_high"]
_TABLES_KEPT = 8


class Fit(StudyMethods, MaketablesHooks):
    """A fitted model. It is immutable, pickles, and computes no test until one is asked for.

    Results are labelled pandas objects when the model came from formulas, and NumPy arrays when it
    came from arrays.
    """

    # A family subclasses this as a frozen, `storable` dataclass with `eq=False, repr=False` and
    # private fields, and supplies the members from here to `coef`.
    _sample: Sample
    _is_system: ClassVar[bool] = False
    _has_fixed_regressors: ClassVar[bool] = True
    _default_draws: ClassVar[int] = 999

    @property
    def _estimate(self) -> Floats:
        raise NotImplementedError

    @property
    def _covariance(self) -> Floats:
        raise NotImplementedError

    @property
    def _residuals(self) -> Floats:
        """Rows by equations for a system, and a vector otherwise."""
        raise NotImplementedError

    def _tester(self, hypothesis: Any, options: Options) -> Tester:
        """The test under `options.method`, which is `auto` or one of `_methods`."""
        raise NotImplementedError

    def _table_testers(self, options: Options) -> Callable[[int, Hypothesis], Tester]:
        """The tester of the coefficient at a position, for a family whose table shares work."""
        return lambda _, hypothesis: self._tester(hypothesis, options)

    def _description(self, options: Options) -> tuple[str, ...]:
        """A title, then a line or two on the estimator, its divisor and the reference law."""
        raise NotImplementedError

    def _covariance_name(self) -> str:
        raise NotImplementedError

    def _notes(self) -> tuple[str, ...]:
        """What to worry about, beyond the sample's own notes."""
        return ()

    def _facts(self) -> dict[str, Any]:
        """Plain values for the JSON export."""
        return {}

    @property
    def _methods(self) -> tuple[str, ...]:
        return METHODS

    def _methods_for(self, hypothesis: Any) -> tuple[str, ...]:
        """Those of `_methods` that apply to a hypothesis of this kind."""
        return self._methods

    def _own_options(self) -> dict[str, tuple[Any, ...]]:
        """The values that each of the family's own test options may take, default first."""
        return {}

    @cached_property
    def _names(self) -> Names:
        return Names.of(self._sample.equations, self._is_system)

    def _hypothesis(self, given: Any) -> Hypothesis:
        return read_hypothesis(given, self._names)

    @property
    def _has_response(self) -> bool:
        return all(equation.y is not None for equation in self._sample.equations)

    @property
    def coef(self) -> Any:
        """The estimated coefficients."""
        self._require_response()
        return self._labelled(self._estimate, self._names.labels, "estimate")

    @property
    def se(self) -> Any:
        """The coefficients' standard errors, before any correction."""
        self._require_response()
        return self._labelled(self._std_errors, self._names.labels, "std_error")

    @property
    def cov(self) -> Any:
        """The coefficients' estimated covariance."""
        self._require_response()
        return self._labelled(self._covariance, self._names.labels)

    @property
    def resid(self) -> Any:
        """The residuals in the response's own units, with a column per equation in a system."""
        self._require_response()
        return by_row(self._sample, self._residuals, "resid")

    @property
    def nobs(self) -> int:
        """The number of rows used; in a system, the rows of each equation."""
        return len(self._sample.rows)

    def test(
        self,
        hypothesis: Any,
        *,
        method: str = "auto",
        alternative: str = "two-sided",
        draws: int | None = None,
        seed: int = 0,
        threads: int | None = None,
        as_published: bool = False,
        **options: Any,
    ) -> TestResult:
        """Test a hypothesis about the coefficients.

        Parameters
        ----------
        hypothesis
            Text such as `"[a]x = [b]x = 0, 2*[a]z = -1"`, or a pair `(H, h)` for H b = h. A bare
            term in a system stands for that term in every equation.
        method
            `auto`, `bootstrap`, `analytic`, `edgeworth`, `edgeworth-asymptotic`, `cornish-fisher`,
            `uncorrected` or `asymptotic`.
        alternative
            `two-sided`, or for one restriction `greater` or `less`, read from left to right.
        draws, seed, threads
            The bootstrap's size, its seed, and the most threads it may use. Threads never change
            a result.
        as_published
            Use a paper's correction as printed, errors included.
        **options
            Options of one model family, such as `statistic` after `simultaneous`.
        """
        checked = self._options(method, draws, seed, threads, as_published, options)
        return self._test(hypothesis, checked, alternative)

    def summary(self, *, level: float = 0.95, tests: Any = (), **options: Any) -> Summary:
        """The table of coefficients, to print or export.

        `tests` lists further hypotheses, or results of `test`, to show under it. The other options
        are those of `test`, except `alternative`.
        """
        checked = self._named_options(options)
        table = self._table(checked, level)
        is_pair = isinstance(tests, tuple) and len(tests) == 2 and hasattr(tests[0], "shape")
        if is_pair or isinstance(tests, str) or not isinstance(tests, Sequence):
            tests = [tests]
        results = [t if isinstance(t, TestResult) else self._test(t, checked) for t in tests]
        title, *description = self._description(checked)
        caveats = lagged_response(self._sample) if self._has_fixed_regressors else ()
        notes = (*self._sample.notes, *caveats, *self._notes(), *table.warnings, *table.notes)
        return Summary(
            title,
            tuple(description),
            tuple(dict(row) for row in table.rows),
            float(level),
            tuple(result._row() for result in results),
            tuple(dict.fromkeys((*notes, *(note for r in results for note in r.notes)))),
            {"nobs": self.nobs, **self._facts()},
        )

    def tidy(self, *, level: float = 0.95, **options: Any) -> pd.DataFrame:
        """A frame with a row per coefficient. The options are those of `summary`."""
        import pandas as pd

        rows = self._warned_table(options, level)
        frame = pd.DataFrame(rows, columns=["equation", "term", *_TIDY_FIGURES, "method"])
        return frame.astype(dict.fromkeys(_TIDY_FIGURES, float))

    def confint(self, level: float = 0.95, **options: Any) -> Any:
        """Each coefficient's interval: the values that `test`, with these options, accepts."""
        columns = ["conf_low", "conf_high"]
        rows = self._warned_table(options, level)
        ends = np.array([[row[name] for name in columns] for row in rows], dtype=float)
        if not self._sample.labelled:
            return ends
        import pandas as pd

        return pd.DataFrame(ends, index=list(self._names.labels), columns=columns)

    def predict(self, data: Any = None) -> Any:
        """X b on the fitted rows, or on new data in the form that the model was given."""
        self._require_response()
        return linear_prediction(self._sample, self._estimate, data, self._is_system)

    def __repr__(self) -> str:
        if self._has_response:
            return repr(self.summary())
        return f"<{type(self).__name__} of regressors alone, for true_size() and power()>"

    def _repr_html_(self) -> str | None:
        return self.summary().to_html() if self._has_response else None

    def __reduce__(self) -> tuple[Any, ...]:
        return _storage.reduce(self)

    def _require_response(self) -> None:
        if not self._has_response:
            raise TruesizeError(
                "This model has regressors but no response, so it serves only true_size() and "
                "power(). Give it a response to estimate and test."
            )

    @property
    def _std_errors(self) -> Floats:
        return np.sqrt(self._covariance.diagonal())

    def _labelled(self, values: Floats, labels: Sequence[str], name: str | None = None) -> Any:
        """A copy of a vector or a square matrix, with labels unless the model came as arrays."""
        if not self._sample.labelled:
            return values.copy()
        import pandas as pd

        if values.ndim == 1:
            return pd.Series(values, index=list(labels), name=name, copy=True)
        return pd.DataFrame(values, index=list(labels), columns=list(labels), copy=True)

    def _response_name(self) -> str:
        return ", ".join(dict.fromkeys(e.response or e.name for e in self._sample.equations))

    def _options(
        self, method: Any, draws: Any, seed: Any, threads: Any, as_published: Any, own: Any
    ) -> Options:
        self._require_response()
        shared = ("method", "draws", "seed", "threads", "as_published")
        extra = checks.own_options(own, self._own_options(), shared).items()
        return Options(
            checks.choice("method", method, ("auto", *self._methods)),
            self._default_draws
            if draws is None
            else checks.whole_number("draws", draws, 1, checks.MAX_DRAWS),
            checks.seed(seed),
            checks.threads(threads),
            checks.flag("as_published", as_published),
            tuple(extra),
        )

    def _named_options(self, given: dict[str, Any]) -> Options:
        defaults = {"method": "auto", "draws": None, "seed": 0, "threads": None}
        shared = {name: given.pop(name, value) for name, value in defaults.items()}
        return self._options(**shared, as_published=given.pop("as_published", False), own=given)

    def _test(self, given: Any, options: Options, alternative: Any = "two-sided") -> TestResult:
        alternative = checks.choice("alternative", alternative, _ALTERNATIVES)
        hypothesis = self._hypothesis(given)
        if alternative != "two-sided" and len(hypothesis.h) > 1:
            raise TruesizeError(
                f"A one-sided test takes one restriction, and {hypothesis.text!r:.200} has "
                f"{len(hypothesis.h)}. Test them one at a time, or leave out alternative=."
            )
        outcome = self._tester(hypothesis, options).test(alternative)
        for message in outcome.warnings:
            warn(message)
        return TestResult(
            hypothesis.text,
            alternative,
            len(hypothesis.h),
            *outcome[:5],
            notes=hypothesis.notes + outcome.warnings,
            _source=(self, hypothesis, options),
        )

    def _uncorrected_pvalue(
        self, hypothesis: Any, options: Options, alternative: str
    ) -> float | None:
        tester = self._tester(hypothesis, options._replace(method="uncorrected"))
        return tester.test(alternative).pvalue

    @cached_property
    def _tables(self) -> dict[tuple[Options, float], Table]:
        return {}

    def _table(self, options: Options, level: Any) -> Table:
        key = (options._replace(threads=0), checks.probability("level", level))
        table = self._tables.get(key)
        if table is None:
            table = coefficient_table(self, options, key[1])
            if len(self._tables) >= _TABLES_KEPT:
                self._tables.clear()
            self._tables[key] = table
        return table

    def _warned_table(self, options: dict[str, Any], level: Any) -> list[dict[str, Any]]:
        """The rows, for a result that has no place for the table's warnings."""
        table = self._table(self._named_options(options), level)
        for message in table.warnings:
            warn(message)
        return list(table.rows)
