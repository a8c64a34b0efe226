"""The smallest model family: tests of a mean, whose size and power are known exactly."""

import time
from dataclasses import dataclass

import numpy as np

from truesize import _core
from truesize._base.engine import Errors
from truesize._inference.laws import Reference
from truesize._storage import storable
from truesize._study import (
    Outcomes,
    StudyMethods,
    critical_scores,
    pvalue_score,
    statistic_score,
    t_or_f,
)

METHODS = ("t", "t-by-pvalue", "normal", "discrete", "fragile")


@storable("test mean experiment")
@dataclass(frozen=True, eq=False)
class MeanExperiment:
    rows: int
    scale: float
    errors: Errors
    methods: tuple
    alternative: str
    seconds_each: float
    restrictions: int = 1

    def cost(self):
        return 20.0 * self.rows + 1e9 * self.seconds_each

    def reference(self):
        return t_or_f(1, self.rows - 1)

    def critical_values(self, levels):
        student = critical_scores(Reference(1, self.rows - 1), levels, self.alternative)
        normal = critical_scores(Reference(1), levels, self.alternative)
        return {"t": student, "fragile": student, "normal": normal}

    def run(self, effect, run):
        time.sleep(self.seconds_each * run.count)
        sample = effect[0] + self.scale * _core.engine.draw_errors(self.errors, 1, self.rows, run)
        # Sums in a fixed order, so that no bit depends on the length of the run.
        mean = sum(sample.T) / self.rows
        variance = sum((column - mean) ** 2 for column in sample.T) / (self.rows - 1)
        t = mean / np.sqrt(variance / self.rows)
        pvalue = -pvalue_score(Reference(1, self.rows - 1), t, self.alternative)
        extremity = statistic_score(t, self.alternative)
        scores = {
            "t": extremity,
            "t-by-pvalue": -pvalue,
            "normal": extremity,
            "discrete": -np.ceil(100 * pvalue) / 100,
            "fragile": np.where(t > 1, np.nan, extremity),
        }
        return Outcomes(t, [scores[method] for method in self.methods])


@dataclass
class MeanFit(StudyMethods):
    rows: int = 6
    scale: float | None = 1.0
    seconds_each: float = 0.0

    def _experiment(self, request):
        scale = float(request.true_values({"scale": self.scale})["scale"])
        methods = request.chosen_methods(METHODS, default=("t", "normal"))
        return MeanExperiment(
            self.rows, scale, request.errors, methods, request.alternative, self.seconds_each
        )
