"""`table` and `coefplot`: several fits, lined up by term."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Literal, Protocol, TypeAlias, cast, runtime_checkable

from .._base import checks
from .._base.errors import TruesizeError, suggestion, warn
from .._base.types import Method, Pieces, Resample, TermsLike
from .._inference import Names, Options, Reference
from .._inference.curved import by_wald
from .._inference.names import listed_terms
from .._input.data import Sample
from .._input.data.events import is_event
from .._output import Summary
from .._output.columns import Cells, Shown, columns_of
from .._output.side_by_side import ModelTable
from .table import Row, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STARS = (0.1, 0.05, 0.01)


@runtime_checkable
class Tabled(Protocol):
    """A fit."""

    def _options(self, given: Mapping[str, object]) -> Options: ...
    def _rows(self, options: Options, level: float, positions: Sequence[int]) -> list[Row]: ...
    def _about(self) -> dict[str, object]: ...
    def _lag_cautions(self) -> list[str]: ...
    def _outline(self) -> tuple[Names, Sample]: ...


_Part: TypeAlias = Tabled | Summary
_Model: TypeAlias = _Part | Sequence[_Part]
Models: TypeAlias = _Part | Sequence[_Model] | Mapping[str, _Model]
Layout: TypeAlias = Literal["auto", "terms", "event"]


@checks.with_hints
def table(
    fits: Models,
    *,
    terms: TermsLike = None,
    rename: Mapping[str, str] | None = None,
    show: Literal["interval", "p-value", "both"] = "interval",
    stars: bool | Sequence[float] = False,
    decimals: int | None = None,
    title: str = "Estimates",
    notes: bool = True,
    level: float = 0.95,
    method: Method = "auto",
    draws: int | None = None,
    seed: int = 0,
    threads: int | None = None,
    resample: Resample = "auto",
) -> ModelTable:
    """Set models side by side, to print or to export as LaTeX, HTML, Markdown, CSV or JSON.

    Options not listed here are those of `summary`.

    Parameters
    ----------
    fits
        A dict of named fits, or a list. A fit's `summary()` or `estimate()` may stand in for it
        and keeps its own options. A list of those, such as `[fit, fit.estimate(...)]`, fills one
        column.
    terms
        The rows, in order: names or patterns, as for `summary`. No others are computed.
    rename
        The label to show for a term. Terms of different models that get one label share a row.
    show
        What stands under each estimate.
    stars
        True for stars at 0.1, 0.05 and 0.01, or the levels. They follow the same test.
    decimals
        Decimal places, in place of four significant digits.
    notes
        Whether the cautions about each model's rows stand under the table.
    """
    given = locals()
    show = checks.choice("show", show, ("interval", "p-value", "both"))  # type: ignore[assignment]
    places = None if decimals is None else checks.whole_number("decimals", decimals, 0, 15)
    if isinstance(stars, list | tuple):
        levels = sorted({checks.probability("Each of stars", s) for s in stars}, reverse=True)
    else:
        levels = list(_STARS) * checks.flag("stars", stars)
    models = _gathered(_named(fits), given, terms, False)
    for model in models:
        columns_of(model)  # A clash of labels is refused now, not when the table is printed.
    if not checks.flag("notes", notes):
        models = [replace(model, notes=()) for model in models]
    return ModelTable(tuple(models), str(title), float(level), show, tuple(levels), places)


@checks.with_hints
def coefplot(
    fits: Models,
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
    """Draw each estimate with its calibrated set, over a band for the usual interval.

    An arrow marks an unbounded end. A finite end too far out for the picture is written out.

    Arguments not listed here are those of `table`.

    Parameters
    ----------
    terms
        By default the dummies of `event(...)` if there are any, and else all but the intercepts.
    layout
        `terms` has a row for each term. `event` runs along the periods, which are the last number
        in each term's name. `auto` takes it for the dummies of `event(...)`.
    ax
        Where to draw.
    """
    return plotted(fits, locals())


def plotted(fits: Models, given: Mapping[str, object]) -> Axes:
    from .._output.coefplot import draw

    layout = checks.choice("layout", given["layout"], ("auto", "terms", "event"))
    named, terms = _named(fits), given["terms"]
    if terms is None:
        every = [t for parts in named.values() for part in parts for t in _names_of(part).terms]
        slopes = [term for term in every if term != "Intercept"]
        terms = list(dict.fromkeys([*filter(is_event, every)] or slopes or every))
    models = _gathered(named, given, terms, True)
    is_study = all(is_event(row["term"]) for model in models for row in model.rows)
    level = checks.probability("level", given["level"])
    return draw(models, level, layout == "event" or (layout == "auto" and is_study), given["ax"])


def _named(fits: object) -> dict[str, list[_Part]]:
    if not isinstance(fits, Mapping):
        listed = fits if isinstance(fits, list | tuple) else [fits]
        fits = {f"({number})": fit for number, fit in enumerate(listed, start=1)}
    named = {str(n): list(m) if isinstance(m, list | tuple) else [m] for n, m in fits.items()}
    for parts in named.values() or [[]]:
        for part in parts or [parts]:
            if not isinstance(part, Tabled | Summary):
                raise TruesizeError(
                    "Give fits of truesize, or their summaries, as in {'OLS': a, 'Parks': b}, not "
                    f"{'none' if not parts else type(part).__name__}."
                )
    return cast(dict[str, list[_Part]], named)


def _names_of(part: _Part) -> Names:
    if not isinstance(part, Summary):
        return part._outline()[0]
    equations, terms = (tuple(str(row[key]) for row in part.rows) for key in ("equation", "term"))
    return Names(equations, terms, len(set(equations)) > 1)


def _gathered(
    named: dict[str, list[_Part]], given: Mapping[str, object], terms: object, with_usual: bool
) -> list[Shown]:
    names = [_names_of(part) for parts in named.values() for part in parts]
    wanted = [re.compile("")] if terms is None else listed_terms(terms)
    equations = tuple(equation for own in names for equation in own.equations)
    every = Names(equations, tuple(term for own in names for term in own.terms), True)
    wanted = [own for term in wanted for own in _spellings(term, every)]
    labels, models = _renaming(given["rename"], every), []
    for name, parts in named.items():
        rows, notes, facts = list[Cells](), list[str](), dict[str, object]()
        for part in parts:
            own, ranks = _names_of(part), dict[int, int]()
            for rank, term in enumerate(wanted):
                ranks |= {j: rank for j in own.matching(term) if j not in ranks}
            found, about = _computed(part, list(ranks), given, labels, with_usual)
            for (j, rank), row in zip(ranks.items(), found.rows, strict=True):
                label = labels.get(own.labels[j], labels.get(own.terms[j], own.terms[j]))
                rows.append(row | {"label": label, "rank": rank})
            for message in found.warnings if with_usual else ():
                warn(f"{name}: {message}" if len(named) > 1 else message)
            notes, facts = [*notes, *found.warnings, *found.notes], about | facts
        models.append(Shown(name, rows, facts, list(dict.fromkeys(notes))))
    return models


def _spellings(term: str | re.Pattern[str], every: Names) -> list[str | re.Pattern[str]]:
    """The term, if some model has it, or else the names that it spells another way."""
    return [term] if every.matching(term) else [every.terms[j] for j in every.select(term)]


def _renaming(rename: object, every: Names) -> dict[str, str]:
    if not isinstance(rename, Mapping | None):
        raise TruesizeError(f"rename is a dict, such as {{'x': 'Income'}}, not {rename!r:.80}.")
    known = dict.fromkeys((*every.terms, *every.labels))
    for name in rename or ():
        if name not in known:
            raise TruesizeError(
                f"rename names {name!r:.200}, which no model has. {suggestion(str(name), known)}"
            )
    return {name: str(label) for name, label in (rename or {}).items()}


def _computed(
    part: _Part,
    positions: Sequence[int],
    given: Mapping[str, object],
    labels: Mapping[str, str],
    with_usual: bool,
) -> tuple[Table, dict[str, object]]:
    level = checks.probability("level", given["level"])
    if isinstance(part, Summary):
        if part.level != level:
            raise TruesizeError(
                f"{part.title!r} has intervals at level={part.level:g}, and the others at "
                f"{level:g}. Give all the same level."
            )
        reach, rows = float(Reference(1).critical(1 - level)), [part.rows[j] for j in positions]
        usual = [_around(row["estimate"], reach * (row["std_error"] or math.nan)) for row in rows]
        own = tuple(row | {"usual": ends} for row, ends in zip(rows, usual, strict=True))
        return Table(own, part.notes, ()), dict(part.facts)
    unset = {"as_published": False, "statistic": None, "cov": None, "sigma_one": None}
    options, facts = part._options({**unset, **given}), part._about()
    computed = part._rows(options, level, positions)
    found = Table.of([row._replace(label=labels.get(row.label, row.label)) for row in computed])
    if with_usual:
        plain = part._rows(by_wald(options._replace(method="uncorrected")), level, positions)
        for row, other in zip(found.rows, plain, strict=True):
            row["usual"] = next(iter(cast(Pieces, other.cells["conf_set"] or ())), None)
        facts["event_base"] = _event_base(part._outline()[1])
    return found._replace(notes=(*part._lag_cautions(), *found.notes)), facts


def _around(centre: float, reach: float) -> tuple[float, float] | None:
    return None if math.isnan(reach) else (centre - reach, centre + reach)


def _event_base(sample: Sample) -> float | None:
    trees = (f.tree for e in sample.equations if e.recipe for f in e.recipe.factors)
    return next((tree[2] for tree in trees if tree[0] == "C" and tree[1][0] == "event"), None)
