"""The tests and intervals of a fit's coefficients."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

from .._base.errors import UntestableError, listing
from .._base.types import Floats
from .._inference import Interval, Outcome, TestPlan, is_at_floor

_HOLE = "Zero is rejected although the interval spans it, because the accepted set has a hole"
_TESTED = ("statistic", "p_value", "conf_low", "conf_high", "method", "p_uncorrected")


class Row(NamedTuple):
    """One line of a table, with what must be said of it."""

    label: str
    cells: dict[str, object]
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


class Table(NamedTuple):
    rows: tuple[dict[str, object], ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, rows: Sequence[Row]) -> "Table":
        terms = {row.label: str(row.cells["term"]) for row in rows}
        remarks: dict[str, dict[str, None]] = {}
        for row in rows:
            for note in row.notes:
                remarks.setdefault(note, {})[row.label] = None
        notes = tuple(f"{note}: {_in_brief(labels, terms)}." for note, labels in remarks.items())
        warnings = dict.fromkeys(warning for row in rows for warning in row.warnings)
        return cls(tuple(dict(row.cells) for row in rows), notes, tuple(warnings))


def _in_brief(labels: Collection[str], terms: Mapping[str, str]) -> str:
    """A term that is listed for all of several equations is named once."""
    listed, shown = Counter(terms[label] for label in labels), Counter(terms.values())
    whole = {term for term, count in listed.items() if count == shown[term] > 2}
    names = (f"each {terms[label]}" if terms[label] in whole else label for label in labels)
    return listing(dict.fromkeys(names), 12)


def as_common(row: Row, equation: str) -> Row:
    """The row of a coefficient that all equations share, as it stands in one of them."""
    cells = row.cells | {"equation": equation, "is_common": True}
    return row._replace(label=str(cells["term"]), cells=cells)


def first_twins(estimate: Floats, covariance: Floats) -> list[int]:
    """For each coefficient, the first that the restrictions make equal to it."""
    firsts: dict[str, int] = {}
    twins = []
    for j, (value, variance) in enumerate(zip(estimate, covariance.diagonal(), strict=True)):
        first = firsts.setdefault(f"{value:.10g} {variance:.10g}", j)
        twins.append(first if covariance[first, j] >= (1 - 1e-9) * variance else j)
    return twins


def alpha_of(level: float) -> float:
    """Rounded, so that a level of 0.9 and a simulated p-value of exactly 0.1 agree."""
    return round(1 - level, 14)


def untested_row(label: str, equation: str, term: str, estimate: float, error: float) -> Row:
    cells: dict[str, object] = {"equation": equation, "term": term, "estimate": float(estimate)}
    cells["std_error"] = float(error) if error >= 0 else None
    cells |= dict.fromkeys((*_TESTED, "conf_set", "statistic_name", "resample"))
    return Row(label, cells | {"is_at_floor": False, "is_common": False})


def tested_row(row: Row, plan_of: Callable[[], TestPlan], alpha: float) -> Row:
    """With the test of zero and the interval, or else with the reason that there are none."""
    try:
        plan = plan_of()
        tester = plan.tester()
        interval, outcome = tester.interval(alpha), tester.test("two-sided")
    except UntestableError as error:
        return row._replace(warnings=(str(error),))
    usual = plan.closed_form("uncorrected").test("two-sided").pvalue
    return filled(row, outcome, interval, usual, alpha)


def filled(row: Row, outcome: Outcome, interval: Interval, usual: float, alpha: float) -> Row:
    figures = (outcome.statistic, outcome.pvalue, interval.low, interval.high, outcome.method)
    cells = row.cells | dict(zip(_TESTED, (*figures, usual), strict=True))
    cells |= {"conf_set": interval.pieces, "statistic_name": outcome.statistic_name}
    cells["resample"] = outcome.details.get("resample")
    cells["is_at_floor"] = is_at_floor(outcome.pvalue, outcome.details)
    in_hole = outcome.pvalue <= alpha and any(low < 0 < high for low, high in interval.pieces)
    notes = (*outcome.notes, *interval.notes, *[_HOLE] * in_hole)
    return Row(row.label, cells, notes, outcome.warnings)
