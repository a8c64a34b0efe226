"""What every fit has. A model supplies its estimates, a test plan and a sampler."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import closing
from typing import TYPE_CHECKING, ClassVar, cast

import numpy as np

from .. import _storage
from .._base import checks
from .._base.engine import Run
from .._base.errors import listing, warn
from .._base.types import (
    Alternative,
    Array,
    Data,
    FimlCovariance,
    FimlStatistic,
    Floats,
    HypothesisLike,
    Matrix,
    Method,
    Resample,
    TermsLike,
    Vector,
)
from .._inference import Names, Options
from .._input.caveats import lagged_response
from .._input.data import Sample
from .._input.data.future import new_rows
from .._input.data.prediction import new_weights
from .._output import Summary
from .._output.export import tidy_frame
from .._output.grids import collapsed
from .._study.progress import ProgressBar
from .comparison import Layout, plotted
from .estimates import Estimates
from .forecast import Absorbed, Forecaster, frame
from .functions import function_row, named_functions, without_repeats
from .maketables import MaketablesHooks
from .prediction import by_row, linear_prediction
from .table import Table, alpha_of
from .test_result import TestResult
from .testing import Testing

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_ESTIMATED = (
    "Standard errors are the delta method's. An interval holds the values that the test accepts."
)


class Fit(Testing, MaketablesHooks):
    """A fitted model. It is immutable, pickles, and computes no test until one is asked for.

    Results are labelled pandas objects when the model came from formulas, and NumPy arrays when it
    came from arrays.
    """

    # A model subclasses this as a frozen, `storable` dataclass with `eq=False, repr=False` and
    # private fields, and supplies the members from here to `coef`, and those of its bases.
    _has_instruments: ClassVar[bool] = False

    def _description(self, options: Options) -> tuple[str, ...]:
        """A title, then a line or two on the estimator, its divisor and the reference law."""
        raise NotImplementedError

    def _covariance_name(self) -> str:
        raise NotImplementedError

    def _notes(self, options: Options) -> tuple[str, ...]:
        """What to worry about, beyond the sample's own notes."""
        return ()

    def _lag_cautions(self) -> list[str]:
        """Of a response's lags that the tests take as fixed."""
        if not (self._has_fixed_regressors and self._has_response):
            return []
        is_serial = self._sample.lags is not None and self._error_model.is_serial
        return lagged_response(self._sample, is_serial)

    def _facts(self) -> dict[str, object]:
        """Plain values for the JSON export."""
        return {}

    @property
    def coef(self) -> Vector:
        """The estimated coefficients."""
        self._require_response()
        return self._labelled(self._estimate, self._names.labels, "estimate")

    @property
    def se(self) -> Vector:
        """The coefficients' standard errors, before any correction; NaN, with a warning, for one
        that does not exist.
        """
        self._warn_of_missing_errors()
        return self._labelled(self._std_errors, self._names.labels, "std_error")

    @property
    def cov(self) -> Matrix:
        """The coefficients' estimated covariance, with NaN where `se` has it.

        Two-way CR3 takes a maximum for each combination tested, so only its diagonal is a test's.
        """
        self._warn_of_missing_errors()
        return self._labelled(self._covariance, self._names.labels)

    @property
    def resid(self) -> Vector | Matrix:
        """The residuals in the response's own units, with a column per equation in a system."""
        self._require_response()
        return by_row(self._sample, self._sample.unweighted(self._residuals), "resid")

    @property
    def nobs(self) -> int:
        """The number of rows used; in a system, the rows of each equation."""
        return len(self._sample.rows)

    @checks.with_hints
    def test(
        self,
        hypothesis: HypothesisLike,
        *,
        alternative: Alternative = "two-sided",
        method: Method = "auto",
        draws: int | None = None,
        seed: int = 0,
        threads: int | None = None,
        as_published: bool = False,
        resample: Resample = "auto",
        statistic: FimlStatistic | None = None,
        cov: FimlCovariance | None = None,
        sigma_one: bool | None = None,
    ) -> TestResult:
        """Test a hypothesis about the coefficients.

        Parameters
        ----------
        hypothesis
            Text such as `"[a]x = [b]x = 0, 2*[a]z = -1"`, or a pair `(H, h)` for H b = h. A bare
            term in a system stands for that term in every equation. The text may be nonlinear, as
            for `estimate`. A one-sided test takes any denominator to have its estimated sign.
        method
            `auto`, `bootstrap`, `sandwich`, `exact`, `analytic`, `edgeworth`,
            `edgeworth-asymptotic`, `cornish-fisher`, `uncorrected` or `asymptotic`.
        alternative
            `two-sided`, or for one restriction `greater` or `less`, read from left to right.
        draws, seed, threads
            The bootstrap's size, its seed, and the most threads it may use. Threads never change
            a result.
        as_published
            Use a paper's correction as printed, errors included.
        resample
            The bootstrap's errors: the residuals with random `signs`, or `normal` draws, which
            assume a constant variance and have more power. `auto` takes signs wherever they work.
        statistic, cov
            After `simultaneous`: the statistic, and the covariance of Wald's.
        sigma_one
            After `gls`: have the asymptotic methods take the variances' common factor to be 1.
        """
        return self._test(hypothesis, self._options(locals()), alternative)

    @checks.with_hints
    def summary(
        self,
        *,
        terms: TermsLike = None,
        level: float = 0.95,
        tests: HypothesisLike | TestResult | Sequence[HypothesisLike | TestResult] = (),
        method: Method = "auto",
        draws: int | None = None,
        seed: int = 0,
        threads: int | None = None,
        as_published: bool = False,
        resample: Resample = "auto",
        statistic: FimlStatistic | None = None,
        cov: FimlCovariance | None = None,
        sigma_one: bool | None = None,
    ) -> Summary:
        """The table of coefficients, to print or export.

        `terms` picks the rows, and the others are not computed. It takes names, patterns with `*`
        and `?`, and compiled regular expressions. `tests` lists further hypotheses, or results of
        `test`, to show under the table. The other options are those of `test`.
        """
        checked = self._options(locals())
        table = self._table(checked, level, terms)
        is_pair = isinstance(tests, tuple) and len(tests) == 2 and hasattr(tests[0], "shape")
        is_list = isinstance(tests, Sequence) and not (is_pair or isinstance(tests, str))
        listed = cast(Sequence[object], tests if is_list else [tests])
        results = [t if isinstance(t, TestResult) else self._test(t, checked) for t in listed]
        title, *description = self._description(checked)
        rows = [*table.rows, *(result._row() for result in results)]
        assumed, failed_checks = self._assumptions(rows, checked)
        description += [self._r_squared_line(), assumed]
        notes = (
            *self._sample.notes,
            *self._lag_cautions(),
            *self._notes(checked),
            *table.warnings,
            *table.notes,
            *failed_checks,
        )
        return Summary(
            title,
            tuple(description),
            table.rows,
            float(level),
            tuple(rows[len(table.rows) :]),
            tuple(dict.fromkeys((*notes, *(note for r in results for note in r.notes)))),
            {**self._about(), "r_squared": dict(self._r_squared), **self._facts()},
        )

    @checks.with_hints
    def tidy(
        self,
        *,
        terms: TermsLike = None,
        level: float = 0.95,
        method: Method = "auto",
        draws: int | None = None,
        seed: int = 0,
        threads: int | None = None,
        as_published: bool = False,
        resample: Resample = "auto",
        statistic: FimlStatistic | None = None,
        cov: FimlCovariance | None = None,
        sigma_one: bool | None = None,
        collapse: bool = False,
    ) -> pd.DataFrame:
        """A frame with a row per coefficient. The options are those of `summary`.

        `conf_set` holds the accepted (low, high) pieces, and `conf_low` and `conf_high` their hull.
        With `collapse`, a coefficient that all equations share has one row, with no `equation`.
        """
        rows = self._warned_table(self._options(locals()), level, terms)
        return tidy_frame(collapsed(rows) if checks.flag("collapse", collapse) else rows)

    @checks.with_hints
    def confint(
        self,
        level: float = 0.95,
        *,
        terms: TermsLike = None,
        method: Method = "auto",
        draws: int | None = None,
        seed: int = 0,
        threads: int | None = None,
        as_published: bool = False,
        resample: Resample = "auto",
        statistic: FimlStatistic | None = None,
        cov: FimlCovariance | None = None,
        sigma_one: bool | None = None,
    ) -> Matrix:
        """Each coefficient's interval: the values that `test`, with these options, accepts.

        Where those form several pieces this is their hull, and `tidy` has the pieces.
        """
        columns = ["conf_low", "conf_high"]
        rows = self._warned_table(self._options(locals()), level, terms)
        ends = np.array([[row[name] for name in columns] for row in rows], dtype=float)
        if not self._sample.labelled:
            return ends
        import pandas as pd

        labels = [self._names.labels[j] for j in self._names.select(terms)]
        return pd.DataFrame(ends, index=labels, columns=columns)

    @checks.with_hints
    def estimate(
        self,
        functions: str | Sequence[str] | Mapping[str, str],
        *,
        level: float = 0.95,
        method: Method = "auto",
        draws: int | None = None,
        seed: int = 0,
        threads: int | None = None,
        as_published: bool = False,
        resample: Resample = "auto",
        statistic: FimlStatistic | None = None,
        cov: FimlCovariance | None = None,
        sigma_one: bool | None = None,
    ) -> Estimates:
        """Estimate functions of the coefficients, such as `"x / (1 - lag(y))"`.

        The confidence set holds the values that `test` accepts. For a ratio with a weak
        denominator it is two rays or the whole line.

        Options not listed here are those of `summary`.

        Parameters
        ----------
        functions
            Text with `+ - * / ^`, `log`, `exp` and `sqrt`; a list of such; or a dict that names
            each. Bare terms in a system give a row for each equation.
        """
        options = self._options(locals())
        level = checks.probability("level", level)
        named, rows = (
            without_repeats([*named_functions(functions, self._names)], self._estimate),
            [],
        )
        with closing(ProgressBar(len(named), 0, None, "functions")) as bar:
            tests = self._linear_tests(options, lambda _: bar.advance(0))
            for name, function in named:
                rows.append(function_row(function, name, tests, alpha_of(level)))
                bar.advance(1)
        table = Table.of(rows)
        for message in table.warnings:
            warn(message)
        title, *description = self._description(options)
        notes = (*self._lag_cautions(), *table.warnings, *table.notes)
        facts = self._about()
        return Estimates(title, (*description, _ESTIMATED), table.rows, level, (), notes, facts)

    @checks.with_hints
    def plot(
        self,
        *,
        terms: TermsLike = None,
        rename: Mapping[str, str] | None = None,
        layout: Layout = "auto",
        ax: Axes | None = None,
        level: float = 0.95,
        method: Method = "auto",
        draws: int | None = None,
        seed: int = 0,
        threads: int | None = None,
        resample: Resample = "auto",
    ) -> Axes:
        """Draw the estimates with their calibrated and usual intervals, as `coefplot` does."""
        return plotted({"": self}, locals())

    def predict(self, data: Data = None) -> Vector | Matrix:
        """X b on the fitted rows, or on new data in the form that the model was given."""
        self._require_response()
        return linear_prediction(self._sample, self._estimate, data, self._is_system)

    @checks.with_hints
    def forecast(
        self,
        future: Data,
        *,
        level: float = 0.95,
        draws: int = 3_999,
        seed: int = 0,
        threads: int | None = None,
    ) -> pd.DataFrame:
        """Forecast the periods after the sample, with prediction intervals.

        Under AR(1) errors the last residual is carried forward, and lags of a response take its
        forecasts. The intervals allow for the estimated parameters, and assume normal errors.

        Parameters
        ----------
        future
            The regressors, in the form that the model was given. Without the time column its rows
            are the next periods in order. Any later values of the response are ignored.
        draws, seed, threads
            Of the simulation behind the intervals of a model with rho or lags.

        Returns
        -------
        DataFrame
            `equation`, `forecast`, `low` and `high`, under the index of `future`.
        """
        self._require_response()
        count = checks.whole_number("draws", draws, 1, checks.MAX_DRAWS)
        run = Run(checks.seed(seed), count, threads=checks.threads(threads))
        return self._forecast(future, checks.probability("level", level), run)

    def _forecast(self, data: Data, level: float, run: Run) -> pd.DataFrame:
        model, sample = self._error_model, self._sample
        is_by_unit = model.by_period and sample.units is not None
        new, future = new_rows(sample, data, bool(model.rho), is_by_unit)
        residuals = sample.unweighted(self._residuals.T).reshape(-1, len(sample.rows))
        estimates = (model, self._estimate, self._covariance, residuals)
        extras = self._absorbed(data, new.positions[0]), self._spread(data, new.positions[0])
        own = Forecaster(*estimates, new, future, *extras, self._has_instruments)
        return frame(own.paths(level, run), new.index)

    def _absorbed(self, data: Data, rows: Array) -> Absorbed | None:
        return None

    def _spread(self, data: Data, rows: Array) -> tuple[Floats, Floats] | None:
        """The new rows' deviations, and the share of the degrees of freedom that estimates each."""
        if self._sample.weights is None:
            return None
        return new_weights(self._sample, data, rows) ** -0.5, np.ones(len(rows))

    def __repr__(self) -> str:
        if self._has_response:
            return repr(self.summary())
        return f"<{type(self).__name__} of regressors alone, for true_size() and power()>"

    def _repr_html_(self) -> str | None:
        return self.summary().to_html() if self._has_response else None

    def __reduce__(self) -> _storage.Reduced:
        return _storage.reduce(self)

    def _warn_of_missing_errors(self) -> None:
        self._require_response()
        if missing := [self._names.labels[j] for j in np.flatnonzero(np.isnan(self._std_errors))]:
            named = listing(missing)
            warn(f"There is no standard error for {named}, so it is NaN. The summary says why.")

    def _labelled(
        self, values: Floats, labels: Sequence[str], name: str | None = None
    ) -> Vector | Matrix:
        """A copy of a vector or a square matrix, with labels unless the model came as arrays."""
        if not self._sample.labelled:
            return values.copy()
        import pandas as pd

        if values.ndim == 1:
            return pd.Series(values, index=list(labels), name=name, copy=True)
        return pd.DataFrame(values, index=list(labels), columns=list(labels), copy=True)

    def _outline(self) -> tuple[Names, Sample]:
        return self._names, self._sample

    def _about(self) -> dict[str, object]:
        """The facts that every model has."""
        sample = self._sample
        return {
            "nobs": self.nobs,
            **({"equations": len(sample.equations)} if len(sample.equations) > 1 else {}),
            "responses": {own.name: own.response or own.name for own in sample.equations},
            "effects": {effect.name: effect.count for effect in sample.effects},
            "clusters": {way.name: way.count for way in sample.clusters},
            "weights": sample.weights_name,
            "covariance": self._covariance_name(),
        }

    def _response_name(self) -> str:
        return ", ".join(dict.fromkeys(e.response or e.name for e in self._sample.equations))
