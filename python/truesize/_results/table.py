"""The tests and intervals of all of a fit's coefficients."""

from collections.abc import Callable
from typing import NamedTuple

from .._base.errors import UntestableError, listing
from .._base.types import Floats
from .._inference import Hypothesis, Names, TestPlan, coefficient_hypothesis, is_at_floor
from .._study.progress import ProgressBar

_HOLE = "Zero is rejected although the interval spans it, because the accepted set has a hole"


class Table(NamedTuple):
    rows: tuple[dict[str, object], ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def coefficient_table(
    names: Names,
    estimate: Floats,
    errors: Floats,
    plan_of: Callable[[int, Hypothesis], TestPlan],
    level: float,
    bar: ProgressBar,
) -> Table:
    # Rounded, so that a level of 0.9 and a simulated p-value of exactly 0.1 agree.
    alpha = round(1 - level, 14)
    rows, remarks, warnings = [], dict[str, list[str]](), list[str]()

    def show(_: int) -> None:
        bar.advance(0)

    for position, label in enumerate(names.labels):
        bar.advance(position - bar.done)
        row: dict[str, object] = {
            "equation": names.equations[position],
            "term": names.terms[position],
            "estimate": float(estimate[position]),
            "std_error": float(errors[position]) if errors[position] >= 0 else None,
            **dict.fromkeys(["statistic", "p_value", "conf_low", "conf_high", "method"]),
            **{"p_uncorrected": None, "resample": None, "is_at_floor": False},
        }
        rows.append(row)
        try:
            plan = plan_of(position, coefficient_hypothesis(position, names))
            plan.progress = show
            tester = plan.tester()
            interval, outcome = tester.interval(alpha), tester.test("two-sided")
        except UntestableError as error:
            warnings.append(str(error))
            continue
        row.update(statistic=outcome.statistic, p_value=outcome.pvalue, method=outcome.method)
        row.update(resample=outcome.details.get("resample"))
        row.update(is_at_floor=is_at_floor(outcome.pvalue, outcome.details))
        row.update(conf_low=interval.low, conf_high=interval.high)
        row["p_uncorrected"] = plan.closed_form("uncorrected").test("two-sided").pvalue
        in_hole = outcome.pvalue <= alpha and interval.low < 0 < interval.high
        for note in (*outcome.notes, *interval.notes, *[_HOLE] * in_hole):
            remarks.setdefault(note, []).append(label)
        warnings += outcome.warnings
    notes = tuple(f"{note}: {listing(labels, 12)}." for note, labels in remarks.items())
    return Table(tuple(rows), notes, tuple(dict.fromkeys(warnings)))
