"""The result of one test."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Protocol

from .._base.errors import TruesizeError, warn
from .._base.types import Details
from .._base.waiting import with_clock
from .._inference import Hypothesis, Options, TestPlan, is_at_floor
from .._output.export import strict_json
from .._output.text import wrap

if TYPE_CHECKING:
    import pandas as pd


class Tested(Protocol):
    """The fit that a result came from."""

    @property
    def _has_both_schemes(self) -> bool: ...

    def _any_plan(self, hypothesis: Hypothesis, options: Options) -> TestPlan: ...

    def _methods_for(self, hypothesis: Hypothesis) -> tuple[str, ...]: ...


@dataclass(frozen=True, eq=False, repr=False)
class TestResult:
    """A test of one hypothesis.

    Attributes
    ----------
    hypothesis, alternative
        What was tested, and against what.
    restrictions
        The number of independent restrictions.
    statistic, statistic_name
        The statistic before any correction, and its name, such as `t` or `F`.
    pvalue, method
        The p-value and the method that gave it, which is never `auto`.
    details
        The method's own figures, such as `q1` and `q2`, or `draws` and `failed`.
    notes
        What was left out, and what to worry about.
    """

    __test__ = False

    hypothesis: str
    alternative: str
    restrictions: int
    statistic_name: str
    statistic: float
    pvalue: float
    method: str
    details: Details
    notes: tuple[str, ...]
    _source: tuple[Tested, Hypothesis, Options] = field(kw_only=True)

    @with_clock
    def compare(self) -> pd.DataFrame:
        """Every method on this hypothesis: a frame of `method`, `statistic`, `p_value` and `note`.

        `bootstrap` draws as this test's options say. The other scheme follows it, as
        `bootstrap-normal` or `bootstrap-signs`.
        """
        import pandas as pd

        fit, hypothesis, options = self._source
        pending = [(name, options._replace(method=name)) for name in fit._methods_for(hypothesis)]
        rows = []
        while pending:
            name, own = pending.pop(0)
            try:
                result = fit._any_plan(hypothesis, own).tester().test(self.alternative)
            except TruesizeError as error:
                warn(f"The comparison leaves out method={name!r}. {error}")
                continue
            other = "normal" if result.details.get("resample") == "signs" else "signs"
            if name == "bootstrap" and fit._has_both_schemes:
                pending.insert(0, (f"{name}-{other}", own._replace(resample=other)))
            notes = [*result.warnings, *(f"{note}." for note in result.notes)]
            rows.append((name, result.statistic, result.pvalue, " ".join(notes)))
        return pd.DataFrame(rows, columns=["method", "statistic", "p_value", "note"])

    def to_json(self) -> str:
        """The test, its details and its notes as strict JSON text."""
        names = ("hypothesis", "alternative", "details", "notes")
        return strict_json(self._row() | {name: getattr(self, name) for name in names})

    def _row(self) -> dict[str, object]:
        """The test as a summary lists it."""
        fit, hypothesis, options = self._source
        usual = fit._any_plan(hypothesis, options).closed_form("uncorrected")
        sided = "" if self.alternative == "two-sided" else f" (against {self.alternative})"
        return {
            "hypothesis": self.hypothesis + sided,
            "statistic_name": self.statistic_name,
            "statistic": self.statistic,
            "p_value": self.pvalue,
            "p_uncorrected": usual.test(self.alternative).pvalue,
            "method": self.method,
            "restrictions": self.restrictions,
            "resample": self.details.get("resample"),
            "is_at_floor": is_at_floor(self.pvalue, self.details),
        }

    def __repr__(self) -> str:
        row = self._row()
        relation = "<=" if row["is_at_floor"] else "="
        line = f"{self.statistic_name} = {self.statistic:.4g}, p {relation} {self.pvalue:.4g}"
        scheme = {"signs": ", random signs", "normal": ", normal draws"}.get(
            str(row["resample"]), ""
        )
        line += f" ({self.method}{scheme})"
        if self.method != "uncorrected":
            line += f"; uncorrected p = {row['p_uncorrected']:.4g}"
        texts = (f"H0: {row['hypothesis']}", line, *self.notes)
        return "\n".join(part for text in texts for part in wrap(text))
