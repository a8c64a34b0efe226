"""The true size of tests under a standard set of departures from the model."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Literal, TypeAlias

import numpy as np

from .._base.engine import Errors
from .._base.types import Array, Floats
from .request import Request
from .result import Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Scenarios: TypeAlias = dict[str, Callable[[Request], Request]]
NOTE = (
    "The standard deviation trends fivefold, is four times as large in the last quarter of the "
    "periods, or is 0.3 + |x - mean| / sd. Fat tails are t(3). Persistence moves rho halfway to 1."
)


def scenarios(regressor: Floats, has_residuals: bool) -> Scenarios:
    """How each scenario changes a study. `regressor` has a value for each period."""

    def scaled(scale: Floats) -> Callable[[Request], Request]:
        return lambda request: replace(request, truth={**request.truth, "scale": scale})

    def own_residuals(request: Request) -> Request:
        kept = {name: value for name, value in request.truth.items() if name in ("rho", "coef")}
        return replace(request, errors=Errors("residuals"), truth=kept)

    def persistent(request: Request) -> Request:
        return replace(request, errors=replace(request.errors, persistence=0.5))

    place = np.arange(len(regressor)) / len(regressor)
    spread = abs(regressor - regressor.mean()) / regressor.std()
    return {
        "as assumed": lambda request: request,
        **({"own residuals": own_residuals} if has_residuals else {}),
        "variance trends": scaled(np.linspace(1, 5, len(regressor))),
        "variance breaks": scaled(np.where(place >= 0.75, 4.0, 1.0)),
        "variance moves with x": scaled(0.3 + spread),
        "fat tails": lambda request: replace(request, errors=Errors("t", 3.0)),
        "more persistence": persistent,
    }


class Stress(Study):
    """A study whose `rejections` has a `scenario` column. It prints and plots one level."""

    def _truth_label(self, point: int) -> str:
        return str(self._setting.truths[point]["scenario"])

    def _facts(self) -> list[str]:
        return [f"{self.reps:,} samples a scenario", f"at a nominal {100 * self._main_level:g}%"]

    def _shown(self) -> tuple[list[str], list[list[str]]]:
        rates, failed = self._rates_at(self._main_level)[:, 0], self._failed[:, 0].max(1)
        header = ["scenario", *self.methods, *["failed"] * bool(failed.any())]
        rows = [
            [self._truth_label(point), *(f"{100 * rate:.1f}" for rate in own), f"{failed[point]:,}"]
            for point, own in enumerate(rates)
        ]
        return header, [row[: len(header)] for row in rows]

    def plot(
        self,
        kind: Literal["size", "power", "distribution"] | None = None,
        *,
        level: float | None = None,
        size_adjusted: bool = False,
        ax: Axes | Sequence[Axes] | None = None,
        methods: str | Sequence[str] | None = None,
    ) -> Axes | Array:
        """Draw each test's true size in each scenario, or with `kind` a study's usual panels."""
        if kind is not None:
            return super().plot(
                kind, level=level, size_adjusted=size_adjusted, ax=ax, methods=methods
            )
        from .plots import scenario_plot

        return scenario_plot(self, level, ax, methods)
