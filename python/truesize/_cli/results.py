"""What follows a fit on the command line: functions, forecasts, samples, tables and plots."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._base.errors import TruesizeError
from .._base.types import Floats
from .._output.grids import Page
from .._output.records import Records
from .._output.side_by_side import ModelTable
from .._output.text import grid_of
from .._results.comparison import coefplot, table
from .._results.estimates import Estimates
from .._results.fit import Fit
from .flags import given
from .loading import read_file


class Listing(Records):
    """Rows that need no more than a title."""

    def __init__(self, title: str, rows: list[dict[str, object]]) -> None:
        self.title, self.rows = title, rows

    def _records(self) -> list[dict[str, object]]:
        return self.rows

    def _document(self) -> dict[str, object]:
        return {"title": self.title, "rows": self.rows}

    def _page(self) -> Page:
        cells = [list(row.values()) for row in self.rows]
        return Page(self.title, (), [grid_of(list(self.rows[0]), cells)], ())


def estimated(fit: Fit, settings: Mapping[str, Any], options: Mapping[str, Any]) -> Estimates:
    texts: list[str] = settings["estimate"]
    named = [re.fullmatch(r"\s*([^=`(\[]+?)\s*=([^=].*)", text) for text in texts]
    pairs = [
        (own[1], own[2]) if own else (text, text) for own, text in zip(named, texts, strict=True)
    ]
    if any(not re.search(r"[^\d\s.eE+-]", text) for _, text in pairs) or len(dict(pairs)) < len(
        pairs
    ):
        raise TruesizeError(
            '--estimate takes a function, or "NAME = FUNCTION" with a name of its own. Give a '
            "hypothesis to --test."
        )
    return fit.estimate(
        dict(pairs) if any(named) else texts, **given(settings, ["level"]), **options
    )


def forecast(fit: Fit, settings: Mapping[str, Any]) -> Listing:
    future = read_file({**settings, "file": settings["forecast"]})
    found = fit.forecast(future, **given(settings, ["level", "draws", "seed", "threads"]))
    keys = [key for key in (fit._sample.unit, fit._sample.time) if key in future.columns]
    labels = future.loc[found.index, keys].astype(str).to_dict("list") or {"row": list(found.index)}
    columns = labels | found.to_dict("list")
    rows = [
        dict(zip(map(str, columns), row, strict=True))
        for row in zip(*columns.values(), strict=True)
    ]
    return Listing(f"Forecasts with {100 * settings.get('level', 0.95):g}% intervals", rows)


def simulated(fit: Fit, settings: Mapping[str, Any]) -> Listing:
    options = given(settings, ["effect", "errors", "seed", "threads"])
    options |= {"hypothesis": settings.get("test"), "truth": dict(settings.get("truth", ()))}
    if len(options.get("effect", ())) == 1:
        options["effect"] = options["effect"][0]
    drawn: Floats = np.atleast_3d(fit.simulate(settings["simulate"], **options))
    names, rows = fit._simulated_names(), list[dict[str, object]]()
    for i, t in np.ndindex(drawn.shape[:2]):
        rows.append(
            {"sample": i + 1, "row": t + 1} | dict(zip(names, drawn[i, t].tolist(), strict=True))
        )
    return Listing("Simulated responses", rows)


def _shared(settings: Mapping[str, Any]) -> dict[str, Any]:
    options = given(settings, ["terms", "level", "method", "draws", "seed", "threads", "resample"])
    return options | {"rename": dict(settings.get("rename", ()))}


def tabled(fits: Sequence[Fit], settings: Mapping[str, Any]) -> ModelTable:
    options = given(settings, ["show", "decimals", "title"])
    options["stars"] = settings.get("star_levels", "stars" in settings)
    return table(fits, notes="no_notes" not in settings, **options, **_shared(settings))


def save_plot(fits: Sequence[Fit], settings: Mapping[str, Any]) -> None:
    from .._output.axes import off_screen

    models = {"": fits[0]} if len(fits) == 1 else fits
    with off_screen(settings["plot"]):
        coefplot(models, layout=settings.get("plot_layout", "auto"), **_shared(settings))
