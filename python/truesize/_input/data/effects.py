"""The sample of a regression with absorbed effects, clusters or weights."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import cache

import numpy as np

from ..._base.checks import flag
from ..._base.errors import TruesizeError, warn
from ..._base.types import Array, Data, Floats
from .assembly import _build, _lags, _open, _Spec, _spec, single_sample
from .columns import Labels, label_array
from .evaluation import Evaluator
from .expressions import QUOTED, Tree, is_dated, parse_expression
from .formula import Formula, Variable, parse_formula
from .groupings import Grouping, combined, labels_of
from .layout import Layout
from .names import folded
from .oddities import warn_of_labels
from .sample import Equation, Sample
from .selection import usable_rows
from .table import shared_index

_MARK = re.compile(rf"{QUOTED}|[(){{}}|^]")
_WIDEST_WEIGHTS = 1e100


def split_effects(spec: object) -> tuple[object, str | None]:
    """The formula before a `|` that stands outside all brackets, and the text after it."""
    if not isinstance(spec, str) or "|" not in spec:
        return spec, None
    depth, bars, text = 0, [], list(spec)
    for mark in _MARK.finditer(spec):
        depth += (mark[0] in ("(", "{")) - (mark[0] in (")", "}"))
        if depth == 0 and mark[0] == "|":
            bars.append(mark.start())
        elif depth == 0 and bars and mark[0] == "^":
            text[mark.start()] = ":"  # As fixest spells an interaction.
    if len(bars) > 1:
        raise TruesizeError(
            f"Cannot read the formula {spec!r:.200}: it has more than one |. List the effects "
            "after a single one, as in 'y ~ x | state + year'."
        )
    return (
        (spec[: bars[0]].rstrip(), "".join(text[bars[0] + 1 :]).strip()) if bars else (spec, None)
    )


def grouped_sample(
    spec: object,
    data: Data = None,
    *,
    unit: object = None,
    time: object = None,
    serial: bool = False,
    consecutive: bool = False,
    cluster: object = None,
    weights: object = None,
) -> Sample:
    """One equation, as from `single_sample`. Absorbed effects take the intercept's place."""
    spec, effects_text = split_effects(spec)
    if effects_text is None and cluster is None and weights is None:
        return single_sample(
            spec, data, unit=unit, time=time, serial=serial, consecutive=consecutive
        )
    main = _spec(spec, "the model")
    if _effect_terms(effects_text) and isinstance(main, Formula) and main.terms == ((),):
        raise TruesizeError(f"{spec!r:.200} has no regressor beside the effects. Add one.")
    keys = (unit, time, serial, consecutive, cluster, weights)
    return absorbed_sample(main, effects_text, data, {}, *keys)


def absorbed_sample(
    main: _Spec,
    effects_text: str | None,
    data: Data,
    extras: Mapping[str, Formula],
    unit: object = None,
    time: object = None,
    serial: object = False,
    consecutive: object = False,
    cluster: object = None,
    weights: object = None,
) -> Sample:
    """`grouped_sample` once the formula is read, with further regressors on the same rows."""
    if terms := _effect_terms(effects_text):
        main = _with_intercept(main) if isinstance(main, Formula) else main
        extras = {key: _with_intercept(extra) for key, extra in extras.items()}
    name = main.response.label if isinstance(main, Formula) and main.response else "y"
    serial, consecutive = bool(serial), flag("consecutive", consecutive)
    layout, sources = _open({"the model": main}, extras, data, unit, time, serial, consecutive)
    depth = max(source.lag_depth for source in sources.values())
    is_dated_formula = any(isinstance(f, Formula) and f.is_dated for f in (main, *extras.values()))
    is_placed = layout.unit is not None or layout.time is not None
    if is_dated_formula and not is_placed and (terms or cluster is not None):
        warn(
            "Without unit=, lag, lead and diff follow the rows of the data, and run from one group "
            "into the next. For a panel give unit= and time=; for one series give time=."
        )
    read = cache(lambda tree: effect_labels(layout, tree))
    effects = [{part.label: read(part.tree) for part in term} for term in terms]
    clusters = [
        {layout.key_column("cluster", way)[0]: read(("column", way))}
        if isinstance(way, str)
        else {option: labels_of(_per_row(layout, option, way))}
        for option, way in _ways(cluster, layout.count).items()
    ]
    keys = {label: part for parts in (*effects, *clusters) for label, part in parts.items()}
    missing = {label: mask for own in sources.values() for label, mask in own.missing.items()}
    for label, part in keys.items():
        warn_of_labels(part.levels, label)
        missing[label] = missing.get(label, False) | (part.codes < 0)
    weights_name, all_weights = _weights(layout, weights)
    if all_weights is not None:
        missing["a positive weight"] = ~(all_weights > 0)
    rows = _without_singletons(layout, usable_rows(layout, {name: missing}, depth), effects)
    built, *further = (
        _without_intercept(own) if terms else own for own in _build(layout, sources, rows, serial)
    )
    chosen = slice(None) if len(rows) == layout.count and unit is None and time is None else rows
    trees = [tuple(part.tree for part in term) for term in terms]
    units, built = layout.units, replace(built, name=name)
    return Sample(
        (built,),
        layout.labels(rows),
        isinstance(main, Formula),
        layout.unit,
        layout.time,
        units=None if units is None else label_array(units.levels)[units.codes[rows]],
        extras={equation.name: equation for equation in further},
        clusters=_distinct(layout, [Grouping.of(parts, chosen) for parts in clusters]),
        effects=tuple(Grouping.of(p, chosen, own) for p, own in zip(effects, trees, strict=True)),
        weights=None if all_weights is None else _relative(all_weights[rows]),
        weights_name=weights_name,
        weights_mean=None if all_weights is None else float((all_weights[rows] / len(rows)).sum()),
        notes=tuple(layout.notes),
        misaligned=layout.misaligns(rows),
        lags=_lags(layout, [main], [built], rows),
    )


def effect_labels(layout: Layout, tree: Tree) -> Labels:
    assert layout.table is not None
    if tree[0] == "column":
        column = layout.table.column(tree[1])
        if isinstance(column, Labels) or column.dtype.kind != "f":
            return labels_of(column)
    return labels_of(
        Evaluator(layout.table, layout).variable("An effect", ("C", tree, None)).content
    )


def _effect_terms(text: str | None) -> list[list[Variable]]:
    if text is None:
        return []
    formula = parse_formula(text, True) if text else None
    if formula is None or not any(formula.terms):
        raise TruesizeError("No effect follows the |. Write it as 'y ~ x | state + year'.")
    for factor in formula.factors:
        if is_dated(factor.tree):
            raise TruesizeError(
                f"The effect {factor.label} holds a lag. Compute it as a column of the data."
            )
    return [[formula.factors[i] for i in term] for term in formula.terms if term]


def _ways(cluster: object, count: int) -> dict[str, object]:
    """Each way of clustering, under the name that it has if it is no column."""
    if cluster is None:
        return {}
    is_list = isinstance(cluster, list | tuple) and (len(cluster) != count or count < 3)
    if not (isinstance(cluster, list | tuple) and is_list):
        return {"cluster": cluster}
    if not 1 <= len(cluster) <= 2:
        raise TruesizeError(
            f"cluster has {len(cluster):,} entries. Give one or two columns, or a label for each "
            f"of the {count:,} rows. No test with three ways of clustering has a measured size."
        )
    return {f"cluster {i + 1}": way for i, way in enumerate(cluster)}


def _per_row(layout: Layout, option: str, given: object) -> Array | Labels:
    column, index = layout.key_column(option, given)[1], getattr(layout.table, "index", None)
    if index is not None:
        shared_index([given, index.to_frame()], f"{option} and data")
    return column


def _weights(layout: Layout, given: object) -> tuple[str | None, Floats | None]:
    """From a column, arithmetic on columns, or a number for each row."""
    if given is None:
        return None, None
    if isinstance(given, str) and layout.table is not None:
        is_column = folded(given) in map(folded, layout.table.names)
        is_column |= not re.search(r"[-+*/^(`]", given)
        name, tree = (given, ("column", given)) if is_column else parse_expression(given)
        weights = Evaluator(layout.table, layout).numeric(name, tree)[0]
    else:
        name, column = "weights", _per_row(layout, "weights", given)
        if isinstance(column, Labels) or column.dtype.kind == "M":
            raise TruesizeError("weights must hold numbers. Convert it, or name a numeric column.")
        weights = column.astype(np.float64)
    if (is_bad := (weights < 0) | np.isinf(weights)).any():
        row = is_bad.argmax()
        raise TruesizeError(
            f"The weight is {weights[row]:g} in {layout.describe(row)}. Weights must be finite and "
            "not negative: correct it, or make it zero to leave the row out."
        )
    return name, weights


def _relative(weights: Floats) -> Floats:
    if weights.min() < weights.max() / _WIDEST_WEIGHTS:
        raise TruesizeError(
            f"The weights run from {weights.min():g} to {weights.max():g}, too wide a range for "
            "floating point. Make the negligible ones zero."
        )
    weights = weights / weights.max()
    return weights / weights.mean()


def _without_singletons(layout: Layout, rows: Array, effects: list[dict[str, Labels]]) -> Array:
    """A row alone in a level is fitted exactly, and may leave another alone (Correia, 2015)."""
    codes = [combined([part.codes[rows] for part in parts.values()]) for parts in effects]
    kept, names = rows, dict[str, None]()
    while len(kept):
        is_alone = np.zeros(len(kept), dtype=bool)
        for parts, own in zip(effects, codes, strict=True):
            if (is_single := np.bincount(own) == 1).any():
                is_alone |= is_single[own]
                names[":".join(parts)] = None
        if not is_alone.any():
            break
        kept, codes = kept[~is_alone], [own[~is_alone] for own in codes]
    if not len(kept):
        raise TruesizeError(
            f"The effects of {' and '.join(names)} fit every row exactly, since their levels have "
            "one row each. Absorb coarser effects."
        )
    if lost := len(rows) - len(kept):
        note = (
            f"{lost:,} of {layout.count:,} rows {'is' if lost == 1 else 'are'} left out, being "
            f"alone in a level of {' or '.join(names)}: {layout.brief(rows[~np.isin(rows, kept)])}."
        )
        layout.notes.append(note)
        warn(note)
    return kept


def _with_intercept(formula: Formula) -> Formula:
    """Categories are coded as beside an intercept, since the effects span one."""
    return replace(formula, terms=tuple(dict.fromkeys([(), *formula.terms])))


def _without_intercept(equation: Equation) -> Equation:
    assert equation.recipe is not None and equation.recipe.blocks[0] == ()
    recipe = replace(equation.recipe, blocks=equation.recipe.blocks[1:])
    return replace(equation, terms=equation.terms[1:], X=equation.X[:, 1:].copy(), recipe=recipe)


def _distinct(layout: Layout, ways: list[Grouping]) -> tuple[Grouping, ...]:
    for way in ways:
        if way.count == 1:
            raise TruesizeError(
                f"Every usable row has the same {way.name}, {way.label(0)}, and one cluster gives "
                "no variance. Cluster by something finer, or leave out cluster=."
            )
    for fine, coarse in (ways, ways[::-1]) if len(ways) == 2 else ():
        if fine.is_nested_in(coarse):
            layout.notes.append(
                f"Each {fine.name} lies within one {coarse.name}, so the errors are clustered by "
                f"{coarse.name} alone."
            )
            return (coarse,)
    return tuple(ways)
