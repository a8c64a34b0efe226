"""From equations and a frame to a compiled system on its usable rows."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..._base.checks import within_limit
from ..._base.errors import TruesizeError, listing
from ..._base.types import Array
from ..._input.data import Equation, Sample
from ..._input.data.design import Recipe, check_size, make_recipe
from ..._input.data.evaluation import Evaluator
from ..._input.data.expressions import Tree, columns_in, lag_depth
from ..._input.data.formula import Formula
from ..._input.data.layout import Layout, index_as_time
from ..._input.data.program import Program, label_of
from ..._input.data.selection import usable_rows
from .parsing import Equality, branches, current_columns, left_side, trees
from .roles import check_roles, endogenous_names
from .structure import Observations, PaddedTable, Structure

MAX_COEFFICIENTS = 1_000
_IDENTITY_TOLERANCE = 1e-6


class Assembled(NamedTuple):
    sample: Sample
    """Its equations hold only names: `X` is empty, and so is `y`, or None without a response."""
    structure: Structure
    data: Observations


def assemble(
    equations: Mapping[str, Formula | Equality],
    identities: Sequence[Equality],
    data: object,
    *,
    endogenous: object,
    named: Collection[str],
    time: object,
    consecutive: bool,
) -> Assembled:
    table = PaddedTable(data)
    parts = {**{f"identity {i.text:.60}": i for i in identities}, **equations}
    all_trees = [tree for part in parts.values() for tree in trees(part)]
    written = [t for e in equations.values() if isinstance(e, Equality) for t in trees(e)]
    used = {name for tree in written for name in columns_in(tree)}
    named = [name for name in named if name in used]
    names = endogenous_names(endogenous, [*equations.values(), *identities], table, named)
    table.absent = [name for name in names if name not in table.names]
    spelt = {name: table.spelling(name) for tree in all_trees for name in columns_in(tree)}
    variables = {name: g for g, name in enumerate(names)}
    variables |= {n: variables[s] for n, s in spelt.items() if s in variables and n not in named}
    check_roles(equations, identities, names, variables, named, table)

    depth = max(map(lag_depth, all_trees))
    layout = Layout(
        table,
        table.count,
        None,
        index_as_time(table) if time is None and depth else time,
        consecutive,
    )
    evaluator = Evaluator(table, layout)
    in_levels = {variables.get(name) for tree in all_trees for name in _outside_logs(tree)}
    logged = tuple(g for g in range(len(names)) if g not in in_levels)
    places = dict.fromkeys(named, -1)
    program = Program(variables, places, logged)
    is_plan = _is_plan(names, table, evaluator, depth)
    rows = _rows(parts, program, evaluator, depth, is_plan)

    errors, described, count = [], [], 0
    for name, equation in equations.items():
        label, left = left_side(equation)
        if isinstance(equation, Formula):
            terms, right = _formula_side(equation, program, evaluator, rows, count)
        else:
            own = {*columns_in(left), *columns_in(equation.right)}
            terms = tuple(n for n in named if n in own and places[n] < 0)
            places.update({term: count + j for j, term in enumerate(terms)})
            right = program.compile(equation.right)
        count += len(terms)
        within_limit("coefficients", count, MAX_COEFFICIENTS)
        errors.append(program.step("subtract", program.compile(left), right))
        y = None if is_plan else np.empty(0)
        described.append(Equation(name, label, terms, y, np.empty((len(rows), 0))))
    if count == 0:
        raise TruesizeError(
            "The equations have no coefficients. Write them as formulas with ~, or name their "
            "coefficients in start, as in start={'a1': 0, 'a2': 1}."
        )
    check_size(len(rows), count * len(equations))
    zeros = {
        i.text: program.step("subtract", program.compile(i.left), program.compile(i.right))
        for i in identities
    }
    structure = Structure(
        names,
        tuple(program.steps),
        tuple(errors),
        zeros,
        count,
        tuple(places.values()),
        tuple(program.lags),
        tuple(program.recipes),
        logged,
        depth,
        consecutive,
    )
    observed = structure.observe(evaluator, rows)
    if is_plan:
        guess = np.array([_guess(evaluator, name, g in logged) for g, name in enumerate(names)])
        observed = structure.ready_to_solve(observed, layout, rows, guess, True)
    else:
        _check_identities(identities, evaluator, rows)
    labels, notes = layout.labels(rows), tuple(layout.notes)
    sample = Sample(
        tuple(described),
        labels,
        True,
        time=layout.time,
        notes=notes,
        misaligned=layout.misaligns(rows),
    )
    return Assembled(sample, structure, observed)


def _outside_logs(tree: Tree) -> list[str]:
    """The current variables that are not the whole argument of a logarithm."""
    match tree:
        case ("apply", "log", ("column", _)):
            return []
        case ("column", _) | ("lag", _, _):
            return list(current_columns(tree))
    return [name for branch in branches(tree) for name in _outside_logs(branch)]


def _is_plan(names: Sequence[str], table: PaddedTable, evaluator: Evaluator, depth: int) -> bool:
    """Whether the endogenous variables have no values beyond those that start the lags."""
    later = evaluator.layout.ages >= depth if depth else np.ones(table.count, dtype=bool)
    unobserved = [evaluator.numeric(name, ("column", name))[1][later].all() for name in names]
    if all(unobserved):
        return True
    for name in table.absent:
        table.resolve(name)
    return False


def _guess(evaluator: Evaluator, name: str, is_logged: bool) -> float:
    """Where the search for a variable starts in a plan: at an initial value, if it has one."""
    column: Tree = ("column", name)
    values, missing = evaluator.numeric(name, ("apply", "log", column) if is_logged else column)
    return 1.0 if missing.all() else float(values[~missing][-1])


def _rows(
    parts: Mapping[str, Formula | Equality],
    program: Program,
    evaluator: Evaluator,
    depth: int,
    is_plan: bool,
) -> Array:
    missing: dict[str, dict[str, Array]] = {}
    for name, part in parts.items():
        inputs = [found for tree in trees(part) for found in program.inputs(tree)]
        labels = {f.tree: f.label for f in part.factors} if isinstance(part, Formula) else {}
        missing[name] = {}
        for tree in inputs:
            if not is_plan or program.is_exogenous(tree):
                label = labels.get(tree) or label_of(tree)
                lacking = evaluator.variable(label, tree).missing
                missing[name][label] = lacking | missing[name].get(label, False)
    if is_plan and depth:
        missing[""] = {"a lag": evaluator.layout.ages < depth}
    return usable_rows(evaluator.layout, missing, depth)


def _formula_side(
    formula: Formula, program: Program, evaluator: Evaluator, rows: Array, first: int
) -> tuple[tuple[str, ...], int]:
    """The names of a formula's terms, and the step of its right side."""
    values = [evaluator.variable(factor.label, factor.tree) for factor in formula.factors]
    recipe = make_recipe(formula, values, rows, evaluator.layout.consecutive)
    within_limit("coefficients", first + recipe.width, MAX_COEFFICIENTS)
    terms = []
    for block in recipe.blocks:
        fixed = [(i, cut) for i, cut in block if program.is_exogenous(recipe.factors[i].tree)]
        moving = [
            program.compile(recipe.factors[i].tree) for i, cut in block if (i, cut) not in fixed
        ]
        columns = [program.step("number", 1)]
        if fixed:
            factors = tuple(recipe.factors[i] for i, _ in fixed)
            columns = program.columns(Recipe(factors, (tuple(enumerate(cut for _, cut in fixed)),)))
        terms += [program.combined("multiply", [column, *moving]) for column in columns]
    products = [
        program.step("multiply", program.step("coefficient", first + j), term)
        for j, term in enumerate(terms)
    ]
    return recipe.term_names(), program.combined("add", products)


def _check_identities(identities: Sequence[Equality], evaluator: Evaluator, rows: Array) -> None:
    for identity in identities:
        left, right = (evaluator.numeric(identity.text, side)[0][rows] for side in trees(identity))
        size = sum(
            np.abs(evaluator.numeric(identity.text, part)[0][rows])
            for side in trees(identity)
            for part in _summands(side)
        )
        fails = np.flatnonzero(np.abs(left - right) > _IDENTITY_TOLERANCE * size)
        if len(fails):
            t = fails[0]
            others = f" It also fails in {len(fails) - 1:,} more." * (len(fails) > 1)
            raise TruesizeError(
                f"The identity {identity.text!r:.200} fails in {evaluator.layout.describe(rows[t])}"
                f", where its sides are {listing(f'{side[t]:.8g}' for side in (left, right))}."
                f"{others} Correct it; if the data are rounded, recompute "
                f"{identity.left_label} from it."
            )


def _summands(tree: Tree) -> list[Tree]:
    if tree[0] == "apply" and tree[1] in ("add", "subtract"):
        return [part for branch in branches(tree) for part in _summands(branch)]
    return [tree]
