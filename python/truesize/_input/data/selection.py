"""Choosing the usable rows, and telling the user about the others."""

from collections.abc import Mapping

import numpy as np

from ..._base.errors import TruesizeError, listing, warn
from ..._base.types import Array
from .layout import Layout


def usable_rows(
    layout: Layout, missing: Mapping[str, Mapping[str, Array]], lag_depth: int
) -> Array:
    """The sorted rows that every equation can use. `missing` is by equation, then variable."""
    rows, early, causes = _complete_rows(layout, missing, lag_depth)
    _note_lags(layout, early, lag_depth)
    if causes:
        scope = " of every equation" if len(missing) > 1 else ""
        count = layout.count - len(rows) - int(early.sum())
        verb = "is" if count == 1 else "are"
        _report(layout, f"{count:,} of {layout.count:,} rows {verb} left out{scope}: {causes}.")
    return rows


def common_periods(layout: Layout, missing: Mapping[str, Array], lag_depth: int) -> Array:
    """The rows of long data as a units-by-periods grid, over the periods that all units have."""
    assert layout.units is not None
    names = layout.units.names
    units = layout.units.codes
    if layout.periods is None:
        _require_equal_counts(layout, names)
    periods = layout.places if layout.periods is None else layout.periods.codes
    usable, early, causes = _complete_rows(layout, {"": missing}, lag_depth)
    is_common = np.bincount(periods[usable])[periods[usable]] == len(names)
    rows = usable[is_common]
    if len(rows) == 0:
        counts = np.bincount(units[usable], minlength=len(names))
        fewest = listing(f"{names[i]} ({counts[i]})" for i in np.argsort(counts, kind="stable"))
        raise TruesizeError(
            f"No period has usable data for every {layout.unit}. Those with the fewest usable "
            f"periods are {fewest}. Leave out the ones that do not overlap with the rest."
        )
    _note_lags(layout, early, lag_depth)
    if causes or not is_common.all():
        left_out = ~early & (units >= 0)
        left_out[rows] = False
        parts = [f"Only the {len(rows) // len(names):,} periods common to all equations are used"]
        parts += filter(None, [causes, _absences(layout, names)])
        if left_out.any():
            parts.append(_losses(layout, names, np.flatnonzero(left_out)))
        _report(layout, f"{parts[0]}: {'; '.join(parts[1:])}.")
    return rows.reshape(len(names), -1)


def _complete_rows(
    layout: Layout, missing: Mapping[str, Mapping[str, Array]], lag_depth: int
) -> tuple[Array, Array, str]:
    """The sorted rows that lack nothing, those that only supply lags, and what others lack."""
    lost = np.zeros(layout.count, dtype=bool)
    for masks in (layout.unplaced, *missing.values()):
        for mask in masks.values():
            lost |= mask
    early = lost & (layout.ages >= 0) & (layout.ages < lag_depth) if lag_depth else lost & False
    if layout.lead_depth:
        early |= lost & layout.is_last()
    causes = _causes(layout, missing, lost & ~early) if (lost & ~early).any() else ""
    if not lost.all():
        return layout.order[~lost[layout.order]], early, causes
    if causes:
        raise TruesizeError(f"No row is complete: {causes}. Leave out the variables at fault.")
    way, depth = (
        ("lead", layout.lead_depth) if layout.lead_depth > lag_depth else ("lag", lag_depth)
    )
    raise TruesizeError(f"A {way} of {depth:,} periods leaves no rows. Use a shorter {way}.")


def _causes(layout: Layout, missing: Mapping[str, Mapping[str, Array]], among: Array) -> str:
    causes = []
    for equation, masks in [("", layout.unplaced), *missing.items()]:
        for variable, mask in masks.items():
            rows = np.flatnonzero(mask & among)
            if len(rows):
                owner = f" (equation {equation})" if equation and len(missing) > 1 else ""
                causes.append(
                    f"{variable}{owner} is missing in {layout.brief(_sorted(layout, rows))}"
                )
    more = f"; and so are {len(causes) - 12:,} more variables" if len(causes) > 12 else ""
    return "; ".join(causes[:12]) + more


def _sorted(layout: Layout, rows: Array) -> Array:
    if layout.periods is None:
        return rows
    return rows[np.lexsort((layout.periods.codes[rows], layout.unit_codes[rows]))]


def _absences(layout: Layout, names: list[str]) -> str:
    if layout.periods is None:
        return ""
    total = len(layout.periods.labels)
    units, periods = layout.unit_codes[layout.order], layout.periods.codes[layout.order]
    short = np.flatnonzero(np.bincount(units, minlength=len(names)) < total)
    texts = []
    for unit in short[:6]:
        absent = np.setdiff1d(np.arange(total), periods[units == unit])
        shown = listing(map(layout.periods.text, absent), most=4)
        texts.append(f"{names[unit]} has no row for {shown}")
    if len(short) > 6:
        texts.append(f"{len(short) - 6} more lack some periods")
    return "; ".join(texts)


def _losses(layout: Layout, names: list[str], rows: Array) -> str:
    counts = np.bincount(layout.unit_codes[rows], minlength=len(names))
    losses = (f"{name} {count:,}" for name, count in zip(names, counts, strict=True) if count)
    return f"rows lost by each equation: {listing(losses, most=20)}"


def _require_equal_counts(layout: Layout, names: list[str]) -> None:
    counts = np.bincount(layout.unit_codes)
    if counts.min() != counts.max():
        raise TruesizeError(
            f"{names[counts.argmin()]} has {counts.min():,} rows and {names[counts.argmax()]} has "
            f"{counts.max():,}, so rows cannot be matched by their order. Give time= to match "
            "them by period."
        )


def _note_lags(layout: Layout, early: Array, lag_depth: int) -> None:
    scope = "" if layout.unit is None else f" of each {layout.unit}"
    for end, depth, what in ("first", lag_depth, "lagged"), ("last", layout.lead_depth, "leading"):
        if depth and early.any():
            span, verb = ("period", "supplies") if depth == 1 else (f"{depth} periods", "supply")
            layout.notes.append(f"The {end} {span}{scope} only {verb} {what} values.")


def _report(layout: Layout, note: str) -> None:
    layout.notes.append(note)
    warn(note)
