"""What the fits of one equation on the core's sandwich share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..._base.engine import Run
from ..._base.errors import warn
from ..._base.types import Floats
from ..._inference import Options
from ..._input.caveats import persistence
from ..._input.data import Sample
from ..._results.checks import DRAWS
from ..._results.effects import AbsorbingFit
from ..._results.errors import ErrorModel
from . import wording
from .laws import Laws
from .model import Model

if TYPE_CHECKING:
    from ..._core import cluster as core

_CHECKED_ROWS = 20_000
"""Up to this many rows, a summary checks the assumptions too."""


class SandwichFit(AbsorbingFit):
    """A fit whose estimates and covariance are those of a `Model`."""

    _model: Model
    _has_both_schemes = False

    @property
    def _sample(self) -> Sample:  # type: ignore[override]
        return self._model.sample

    @property
    def _projection(self) -> core.Effects:
        return self._model.effects

    @property
    def _estimate(self) -> Floats:
        return self._model.estimates.coefficients

    @cached_property
    def _std_errors(self) -> Floats:
        errors = self._model.estimates.std_errors
        if self._model.tolerates_blindness:
            return errors
        return np.where([bool(own.blind) for own in self._model.supports], np.nan, errors)

    @property
    def _covariance(self) -> Floats:
        return self._model.estimates.correlations * np.outer(self._std_errors, self._std_errors)

    @property
    def _residuals(self) -> Floats:
        return self._model.weighted_residuals

    @cached_property
    def _error_model(self) -> ErrorModel:
        return ErrorModel(self._sample, False)

    def _premise(self) -> str:
        return "fixed regressors"

    def _assumptions(
        self, rows: Sequence[Mapping[str, object]], options: Options
    ) -> tuple[str, tuple[str, ...]]:
        is_equal = self._model.cov == "classical" or any(row["method"] == "exact" for row in rows)
        groups = "clusters" if self._sample.clusters and not is_equal else "rows"
        line = f"The tests assume {self._premise()} and independent {groups}, "
        line += f"{'with' if is_equal else 'but not'} a constant variance."
        if self.nobs > _CHECKED_ROWS:
            return line, ()
        only = ["form", "units", *["regressors"] * is_equal]
        return line, self._checks(Run(options.seed, DRAWS, threads=options.threads), only).notes()

    def _covariance_name(self) -> str:
        return wording.covariance_name(self._model)

    def _persistence(self) -> list[str]:
        if self._sample.clusters or self._sample.units is None or not self._has_response:
            return []
        return persistence(self._sample, self._model.weighted_residuals)

    def _cautions(self) -> tuple[str, ...]:
        """What the user is warned of on fitting."""
        return (*wording.few_clusters(self._model), *self._persistence())

    def _facts(self) -> dict[str, object]:
        model, sample = self._model, self._sample
        return {
            "cov": model.cov,
            "df": model.usual_df,
            "clusters": {way.name: way.count for way in sample.clusters},
            "effects": {effect.name: effect.count for effect in sample.effects},
            "weights": sample.weights_name,
        }

    def _warn_of_missing_errors(self) -> None:
        super()._warn_of_missing_errors()
        model, labels = self._model, self._names.labels
        for j, support in enumerate(model.supports if model.cov[:3] in ("cr0", "cr1") else ()):
            if support.blind:
                warn(Laws(model, np.eye(len(labels))[[j]], labels[j], support).blindness())
