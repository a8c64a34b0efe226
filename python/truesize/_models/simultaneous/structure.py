"""A compiled system and its data, in the form that is stored with fits and studies."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from ..._base.errors import TruesizeError
from ..._base.types import Array, Floats
from ..._core import fiml
from ..._input.data.columns import Column
from ..._input.data.design import Recipe
from ..._input.data.evaluation import Evaluator
from ..._input.data.layout import Layout
from ..._input.data.prediction import recipe_matrix
from ..._input.data.program import Step, label_of, lagged
from ..._input.data.table import Table
from ..._storage import storable


@storable("simultaneous-observations")
@dataclass(frozen=True, eq=False)
class Observations:
    path: Floats
    """By period: the endogenous variables, then their lags, in logarithms where `logged`."""
    exogenous: Floats
    sources: Array
    """For each lag and period, the earlier period that supplies it, or -1."""


@storable("simultaneous-structure")
@dataclass(frozen=True, eq=False)
class Structure:
    endogenous: tuple[str, ...]
    steps: tuple[Step, ...]
    errors: tuple[int, ...]
    """The step that gives each equation's error."""
    identities: dict[str, int]
    """Each identity's text, and the step that it sets to zero."""
    coefficients: int
    named: tuple[int, ...]
    """The coefficients that the user named, rather than a formula."""
    lags: tuple[tuple[int, int], ...]
    """(variable, periods back)."""
    recipes: tuple[Recipe, ...]
    logged: tuple[int, ...]
    """Variables that appear only as logarithms. Working with those makes many systems linear."""
    depth: int
    """How many periods back any lag reaches."""
    consecutive: bool

    def system(self, data: Observations) -> fiml.System:
        roots = (self.errors, tuple(self.identities.values()))
        lags = [(g, row) for (g, _), row in zip(self.lags, data.sources, strict=True)]
        return fiml.System(self.steps, roots, self.coefficients, data.path, data.exogenous, lags)

    def observe(self, evaluator: Evaluator, rows: Array) -> Observations:
        """The data on these sorted rows. Missing endogenous values stay NaN."""
        layout, columns = evaluator.layout, []
        for variable, shift in (*((g, 0) for g in range(len(self.endogenous))), *self.lags):
            tree = lagged(("column", self.endogenous[variable]), shift)
            label = label_of(tree)
            if variable in self.logged:
                label, tree = f"log({label})", ("apply", "log", tree)
            columns.append(evaluator.numeric(label, tree)[0][rows])
        # The extra entry answers for the -1 of a row that has no predecessor.
        places = np.full(layout.count + 1, -1, dtype=np.int64)
        places[rows] = np.arange(len(rows))
        sources = np.array([places[layout.earlier(k)[rows]] for _, k in self.lags], dtype=np.int64)
        wanted = places[:-1] >= 0
        blocks = [recipe_matrix(recipe, evaluator, wanted) for recipe in self.recipes]
        exogenous = np.empty((len(rows), sum(block.shape[1] for block in blocks)))
        if blocks:
            exogenous[places[:-1][wanted]] = np.hstack(blocks)
        return Observations(np.column_stack(columns), exogenous, sources.reshape(-1, len(rows)))

    def ready_to_solve(
        self, data: Observations, layout: Layout, rows: Array, guess: Floats, dynamic: bool
    ) -> Observations:
        """The data with `guess` for unknown values, once every lag that must be given is there."""
        count = len(self.endogenous)
        absent = np.isnan(data.path[:, count:]) & ((data.sources.T < 0) | (not dynamic))
        if absent.any():
            t, j = np.argwhere(absent)[0]
            variable, shift = self.lags[j]
            name = label_of(lagged(("column", self.endogenous[variable]), shift))
            remedy = ", or pass dynamic=True to solve for it" * bool(data.sources[j, t] >= 0)
            raise TruesizeError(
                f"{name} is missing in {layout.describe(rows[t])}. Give its value in the earlier "
                f"row{remedy}."
            )
        filling = guess[[*range(count), *(variable for variable, _ in self.lags)]]
        path = np.where(np.isnan(data.path), filling, data.path)
        return Observations(path, data.exogenous, data.sources)

    def levels(self, path: Floats) -> Floats:
        """The endogenous variables in their own units."""
        values = path[:, : len(self.endogenous)].copy()
        with np.errstate(over="ignore"):
            values[:, self.logged] = np.exp(values[:, self.logged])
        return values

    def log_jacobian(self, data: Observations) -> float:
        """What turns the core's log-likelihood into that of the variables in their own units."""
        return -float(data.path[:, self.logged].sum())


class PaddedTable(Table):
    """A table in which the variables to be solved for need no column."""

    def __init__(self, data: object) -> None:
        super().__init__(data)
        self.absent: Collection[str] = ()

    def column(self, name: str) -> Column:
        return np.full(self.count, np.nan) if name in self.absent else super().column(name)

    def spelling(self, name: str) -> str:
        """The column that a name stands for, or else the name itself."""
        try:
            return self.resolve(name)
        except TruesizeError:
            return name
