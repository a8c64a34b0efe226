"""The result of the tests of independence."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from ... import _storage
from ..._base import checks
from ..._base.errors import TruesizeError, listing
from ..._base.types import ErrorsLike, Floats, Matrix, Truth
from ..._core.independence import RHO_BOUND
from ..._input.data import Sample
from ..._output.grids import Page
from ..._output.records import Records
from ..._storage import storable
from ..._study import Study
from ..._study.settings import LEVELS
from . import page
from .design import CHI_SQUARE, HEADLINE, SEQUENTIAL, STATISTICS, Setting
from .experiment import study
from .pvalues import chi_square_pvalue, induced_pvalues

if TYPE_CHECKING:
    from concurrent.futures import Executor

    import pandas as pd


@storable("independence F test")
@dataclass(frozen=True)
class FTest:
    kind: str
    equation: str
    others: tuple[str, ...]
    """Empty unless the user chose them."""
    df1: int
    df2: int
    statistic: float | None = None
    pvalue: float | None = None

    @property
    def against(self) -> str:
        usual = {"individual": "all others", "sequential": "later ones"}
        return usual.get(self.kind) or ", ".join(self.others)


@storable("independence")
@dataclass(frozen=True, eq=False, repr=False)
class Independence(Records):
    """Tests that the equations' errors are independent. Print it, or export it with a `to_` method.

    Decide by `pvalue`, or by one other test chosen beforehand: the smallest of several p-values
    is not a p-value. None stands for a figure that does not exist, and `undefined` says why.
    """

    _sample: Sample
    _setting: Setting
    _missing: dict[str, str]
    _statistics: dict[str, float] = field(default_factory=dict)
    _pvalues: dict[str, float] = field(default_factory=dict)
    _f_tests: tuple[FTest, ...] = ()
    _rho: tuple[float, ...] | None = None
    _correlation: Floats | None = None
    _failed: int = 0
    _same_regressors: bool = False

    @property
    def pvalue(self) -> float:
        """The p-value of the headline test, which is always LM."""
        self._require_response()
        return self._pvalues[HEADLINE]

    @property
    def statistics(self) -> dict[str, float | None]:
        """`LM`, `QLR_OLS`, `QLR_GLS`, `LR`, `F_min`, `F_x`, `FS_min` and `FS_x`."""
        self._require_response()
        return {name: self._statistics.get(name) for name in STATISTICS}

    @property
    def pvalues(self) -> dict[str, float | None]:
        """The p-value of each of `statistics`."""
        self._require_response()
        return {name: self._pvalues.get(name) for name in STATISTICS}

    @property
    def chi2_pvalues(self) -> dict[str, float | None]:
        """The usual large-sample p-values of the first four statistics, for comparison only."""
        values, count = self.statistics, len(self._names)
        return {
            name: None if (x := values[name]) is None else float(chi_square_pvalue(x, count))
            for name in CHI_SQUARE
        }

    @property
    def induced_pvalues(self) -> dict[str, float | None]:
        """`F_bonferroni`, `FS_bonferroni` and `FS_geometric`: bounds from the F tests' p-values."""
        self._require_response()
        count, pvalues = len(self._names), [test.pvalue for test in self._f_tests]
        return induced_pvalues(pvalues[:count], pvalues[count : 2 * count - 1])

    @property
    def f_tests(self) -> pd.DataFrame:
        """A frame of the Harvey-Phillips F tests of single equations.

        `kind` is `individual` (against all other equations), `sequential` (against the later ones)
        or `chosen`. The other columns are `equation`, `against`, `df1`, `df2`, `statistic` and
        `p_value`. A test that does not exist has NaN.
        """
        import pandas as pd

        self._require_response()
        return pd.DataFrame(self._f_rows()).astype({"statistic": float, "p_value": float})

    @property
    def undefined(self) -> dict[str, str]:
        """Why each statistic that is None was not computed."""
        return {name: self._missing[name] for name in STATISTICS if name in self._missing}

    @property
    def exact(self) -> bool:
        """False with estimated AR(1) coefficients or a lagged response: p-values are then rough."""
        return self._setting.rho is not None and self._sample.lags is None

    @property
    def rho(self) -> dict[str, float] | None:
        """Each equation's AR(1) coefficient, known or median-unbiased; None without `ar1`."""
        self._require_response()
        return dict(zip(self._names, self._rho or (), strict=True)) if self._setting.ar1 else None

    @property
    def correlation(self) -> Matrix:
        """The correlations of the OLS residuals, after any AR(1) transform."""
        self._require_response()
        assert self._correlation is not None
        if not self._sample.labelled:
            return self._correlation.copy()
        import pandas as pd

        return pd.DataFrame(self._correlation, self._names, self._names, copy=True)

    @checks.with_hints
    def true_size(
        self,
        *,
        reps: int = 10_000,
        methods: str | Sequence[str] | None = None,
        truth: Truth | Sequence[Truth] | None = None,
        errors: ErrorsLike | None = None,
        levels: float | Sequence[float] = LEVELS,
        draws: int = 199,
        as_published: bool = False,
        keep_statistics: bool = False,
        seed: int = 0,
        threads: int | None = None,
        executor: Executor | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        progress: bool | None = None,
    ) -> Study:
        """Simulate how often each test rejects when the errors are independent.

        Parameters
        ----------
        methods : list of str, optional
            Names of statistics for their exact tests; `LM_chi2`, `QLR_OLS_chi2`, `QLR_GLS_chi2` and
            `LR_chi2` for the large-sample ones; and the keys of `induced_pvalues`.
        truth : dict or list of dict, optional
            The errors' true AR(1) coefficients, as in ``{"rho": 0.5}``.
        errors : str or (str, float), optional
            The errors' true law. The tests keep to the law they were given, which is the default.
        as_published : bool
            Simulate the p-values of `FS_min` and `FS_x` even where they have closed forms.
        reps, draws, levels, keep_statistics, seed, threads, executor, checkpoint, progress
            As for a fit's `true_size`.

        Returns
        -------
        Study
        """
        return self._study(None, locals())

    @checks.with_hints
    def power(
        self,
        effects: ArrayLike,
        *,
        reps: int = 10_000,
        methods: str | Sequence[str] | None = None,
        truth: Truth | Sequence[Truth] | None = None,
        errors: ErrorsLike | None = None,
        levels: float | Sequence[float] = LEVELS,
        draws: int = 199,
        as_published: bool = False,
        keep_statistics: bool = False,
        seed: int = 0,
        threads: int | None = None,
        executor: Executor | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        progress: bool | None = None,
    ) -> Study:
        """Simulate how often each test rejects when the errors are correlated.

        Arguments not listed here are those of `true_size`.

        Parameters
        ----------
        effects : float or list of float
            Values of a correlation common to all pairs of equations. With
            ``truth={"sigma": matrix}`` they multiply that covariance's correlations instead, so
            that 1 is the matrix itself.
        """
        return self._study([] if effects is None else effects, locals())

    def to_dict(self) -> dict[str, Any]:
        """Everything as plain values, in the layout of `to_json`."""
        setting = self._setting
        return {
            "headline": HEADLINE,
            "pvalue": self.pvalue,
            "exact": self.exact,
            "statistics": self.statistics,
            "pvalues": self.pvalues,
            "chi2_pvalues": self.chi2_pvalues,
            "induced_pvalues": self.induced_pvalues,
            "f_tests": self._f_rows(),
            "undefined": self.undefined,
            "equations": self._names,
            "nobs": len(self._sample.rows),
            "rho": self.rho,
            "errors": self._law_name,
            "steps": setting.steps,
            "draws": setting.draws,
            "failed": self._failed,
            "seed": setting.seed,
            "notes": list(self._page().notes),
        }

    def __repr__(self) -> str:
        if self._correlation is None:
            return "<Independence tests of regressors alone, for true_size() and power()>"
        return super().__repr__()

    def _repr_html_(self) -> str | None:
        return None if self._correlation is None else self.to_html()

    def __reduce__(self) -> tuple[object, ...]:
        return _storage.reduce(self)

    def _study(self, effects: ArrayLike | None, settings: dict[str, object]) -> Study:
        equations = self._sample.equations
        return study(equations, self._setting, self._missing, self._rho, effects, settings)

    def _require_response(self) -> None:
        if self._correlation is None:
            raise TruesizeError(
                "These equations have regressors but no responses, so they serve only true_size() "
                "and power(). Give each a response to test."
            )

    @property
    def _names(self) -> list[str]:
        return [equation.name for equation in self._sample.equations]

    @property
    def _law_name(self) -> str:
        errors = self._setting.errors
        return f"{errors.law}({errors.df:g})" if errors.df else errors.law

    def _warnings(self) -> list[str]:
        messages = []
        if self._sample.lags:
            messages.append(
                f"The tests take the lagged response, {listing(self._sample.lags.terms)}, as "
                "fixed, so their p-values hold only in long samples."
            )
        estimates = {} if self._setting.rho is not None else self.rho or {}
        if held := [name for name, rho in estimates.items() if abs(rho) > RHO_BOUND - 1e-9]:
            messages.append(
                f"The estimate of rho is held at its bound for {listing(held)}. If those errors "
                "have a unit root, test first differences instead."
            )
        if self._failed:
            messages.append(
                f"In up to {self._failed:,} of {self._setting.draws:,} draws a statistic did not "
                "exist, as when the regressors fit the drawn errors exactly. They count against "
                "rejecting."
            )
        return messages

    def _f_rows(self) -> list[dict[str, object]]:
        keys = ("kind", "equation", "against", "df1", "df2", "statistic")
        return [
            {key: getattr(t, key) for key in keys} | {"p_value": t.pvalue} for t in self._f_tests
        ]

    def _document(self) -> dict[str, object]:
        return self.to_dict()

    def _records(self) -> list[dict[str, object]]:
        return [row._asdict() for row in self._rows()]

    def _rows(self) -> list[page.Row]:
        """A row per test: the system's, the induced ones, and those of single equations."""
        is_closed, chi2, rows = self._setting.has_closed_forms, self.chi2_pvalues, []
        for name, value in self.statistics.items():
            method = "closed form" if is_closed and name in SEQUENTIAL else "Monte Carlo"
            pvalue = self._pvalues.get(name)
            rows.append(page.Row(name, None, None, value, pvalue, chi2.get(name), method))
        for name, pvalue in self.induced_pvalues.items():
            rows.append(page.Row(name, None, None, None, pvalue, None, "bound"))
        for t in self._f_tests:
            name = "FS" if t.kind == "sequential" else "F"
            method = f"F({t.df1}, {t.df2})" if is_closed else "Monte Carlo"
            rows.append(page.Row(name, t.equation, t.against, t.statistic, t.pvalue, None, method))
        return [row._replace(method=None) if row.p_value is None else row for row in rows]

    def _page(self) -> Page:
        setting, is_sampled = self._setting, self._setting.errors.law == "sampler"
        law = "errors from your sampler" if is_sampled else f"{self._law_name} errors"
        description = [
            f"{len(self._names)} equations, {len(self._sample.rows):,} periods; {law}, "
            f"{setting.draws:,} draws, seed {setting.seed}.",
            page.verdict(self.pvalue, setting.draws, self._missing, self._same_regressors),
        ]
        own = page.notes(setting, self.rho, self.undefined)
        notes = [*self._sample.notes, *own, *self._warnings(), page.ADVICE]
        return Page(page.TITLE, description, page.grids(self._rows(), self.exact), notes)
