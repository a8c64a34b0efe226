"""The samples of regression models, from whatever the user passed."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from ..._base.checks import MAX_COEFFICIENTS, MAX_EQUATIONS, flag, is_finite, within_limit
from ..._base.errors import TruesizeError
from ..._base.types import Array, Data, Floats
from .arrays import is_pair, numbered, read_matrix, read_pair
from .columns import label_array, label_text
from .design import check_size
from .evaluation import Evaluator
from .formula import Formula, parse_formula
from .lags import Lags, find_lags
from .layout import Layout, index_as_time
from .sample import Equation, Sample
from .selection import common_periods, usable_rows
from .sources import ArraySource, FormulaSource, GroupSource, Source
from .table import Table, shared_index

_Spec: TypeAlias = Formula | tuple[Floats | None, Floats]


def system_sample(
    equations: object,
    data: Data = None,
    *,
    unit: object = None,
    time: object = None,
    serial: bool = False,
    consecutive: bool = False,
) -> Sample:
    """Several equations on their common periods. `serial` refuses gaps between them."""
    consecutive = flag("consecutive", consecutive)
    specs = _named_specs(equations)
    if data is None and unit is None and time is None and (clean := _clean_arrays(specs)):
        return Sample(clean, np.arange(len(clean[0].X)), labelled=False)
    if unit is not None and len(specs) > 1:
        raise TruesizeError(
            "unit= makes one equation per unit from a single formula. Give one formula, or "
            "leave out unit= and give each equation its own columns."
        )
    layout, sources = _open(specs, {}, data, unit, time, serial, consecutive)
    lag_depth = max(source.lag_depth for source in sources.values())
    if layout.units is None:
        rows = usable_rows(layout, {name: s.missing for name, s in sources.items()}, lag_depth)
        built, labels = _build(layout, sources, rows, serial), layout.labels(rows)
        misaligned, lags = layout.misaligns(rows), _lags(layout, specs.values(), built, rows)
    else:
        built, rows = _by_unit(layout, next(iter(sources.values())), serial)
        labels = layout.places[rows] if layout.periods is None else layout.labels(rows)
        misaligned, lags = False, _lags(layout, specs.values(), built[:1], rows)
        if lags:
            links = [(i, own[1], i, *own[3:]) for i in range(len(built)) for own in lags.links]
            lags = replace(lags, links=tuple(links))
    notes = tuple(layout.notes)
    return Sample(
        built,
        labels,
        _labelled(specs),
        layout.unit,
        layout.time,
        notes=notes,
        misaligned=misaligned,
        lags=lags,
    )


def single_sample(
    spec: object,
    data: Data = None,
    *,
    unit: object = None,
    time: object = None,
    serial: bool = False,
    consecutive: bool = False,
    extras: Mapping[str, object] | None = None,
    groups: object = None,
) -> Sample:
    """One equation, stacking the units of a panel, with further regressors on the same rows."""
    consecutive = flag("consecutive", consecutive)
    main = _spec(spec, "the model")
    name = main.response.label if isinstance(main, Formula) and main.response else "y"
    others: dict[str, _Spec] = {
        key: parse_formula(extra, True)
        if isinstance(extra, str)
        else (None, read_matrix(extra, key))
        for key, extra in (extras or {}).items()
    }
    if data is None and unit is None and time is None and groups is None:
        clean = _clean_arrays({name: main}, others)
        if clean:
            further = {equation.name: equation for equation in clean[1:]}
            return Sample(clean[:1], np.arange(len(clean[0].X)), labelled=False, extras=further)
    layout, sources = _open({"the model": main}, others, data, unit, time, serial, consecutive)
    if groups is not None:
        sources["groups"] = GroupSource(groups, layout)
    missing = {label: mask for s in sources.values() for label, mask in s.missing.items()}
    rows = usable_rows(layout, {name: missing}, max(s.lag_depth for s in sources.values()))
    first, *rest = _build(layout, sources, rows, serial)
    units = layout.units
    return Sample(
        (Equation(name, first.response, first.terms, first.y, first.X, first.recipe),),
        layout.labels(rows),
        isinstance(main, Formula),
        layout.unit,
        layout.time,
        units=None if units is None else label_array(units.levels)[units.codes[rows]],
        extras={equation.name: equation for equation in rest},
        groups_name=groups if isinstance(groups, str) else "groups",
        notes=tuple(layout.notes),
        misaligned=layout.misaligns(rows),
        lags=_lags(layout, [main], [first], rows),
    )


def _lags(
    layout: Layout, specs: Iterable[_Spec], equations: Sequence[Equation], rows: Array
) -> Lags | None:
    formulas = [spec if isinstance(spec, Formula) else None for spec in specs]
    if layout.table is None or not any(formula and formula.is_dated for formula in formulas):
        return None
    responses = [formula.response if formula else None for formula in formulas]
    designs = [(equation.recipe, equation.X) for equation in equations]
    return find_lags(responses, designs, layout.table.resolve, layout.ages[rows])


def _spec(given: object, name: str) -> _Spec:
    if isinstance(given, str):
        return parse_formula(given)
    if is_pair(given):
        return read_pair(given, name)
    raise TruesizeError(
        f"Give {name} as a formula such as 'y ~ x1 + x2' or a pair (y, X), "
        f"not a {type(given).__name__}."
    )


def _named_specs(equations: object) -> dict[str, _Spec]:
    if isinstance(equations, (list, tuple)) and not is_pair(equations):
        names, given = [], list(equations)
    elif isinstance(equations, Mapping):
        names, given = [label_text(name) for name in equations], list(equations.values())
    else:
        names, given = [], [equations]
    if not given:
        raise TruesizeError("There are no equations. Give at least one formula or pair (y, X).")
    within_limit("equations", len(given), MAX_EQUATIONS)
    specs: dict[str, _Spec] = {}
    for position, item in enumerate(given):
        name = names[position] if names else f"eq{position}"
        spec = _spec(item, f"equation {name}")
        if not names and isinstance(spec, Formula) and spec.response:
            name = spec.response.label
        if name in specs:
            raise TruesizeError(
                f"Two equations would be named {name!r}. Name them with a dict, as in "
                "{'demand': 'q ~ p + d', 'supply': 'q ~ p + f'}."
            )
        specs[name] = spec
    parts = [part for item in given if not isinstance(item, str) for part in item]
    if set(map(type, parts)) != {np.ndarray}:
        shared_index(parts, "The equations' arrays")
    return specs


def _labelled(specs: Mapping[str, _Spec]) -> bool:
    return any(isinstance(spec, Formula) for spec in specs.values())


def _clean_arrays(
    specs: Mapping[str, _Spec], extras: Mapping[str, _Spec] | None = None
) -> tuple[Equation, ...]:
    """The equations when all are finite arrays of one length, which needs no alignment."""
    equations: list[Equation] = []
    width = 0
    for prefix, group in (("x", specs), ("z", extras or {})):
        for name, spec in group.items():
            if isinstance(spec, Formula):
                return ()
            y, X = spec
            is_clean = is_finite(X) and (y is None or is_finite(y))
            if not is_clean or (equations and len(X) != len(equations[0].X)):
                return ()
            response = None if y is None else "y"
            equations.append(Equation(name, response, numbered(prefix, X.shape[1]), y, X))
            width += X.shape[1]
    within_limit("coefficients", width, MAX_COEFFICIENTS)
    return tuple(equations)


def _open(
    specs: Mapping[str, _Spec],
    extras: Mapping[str, _Spec],
    data: Data,
    unit: object,
    time: object,
    serial: bool,
    consecutive: bool,
) -> tuple[Layout, dict[str, Source]]:
    everything = {**specs, **extras}
    formulas = [spec for spec in everything.values() if isinstance(spec, Formula)]
    lengths = [len(spec[1]) for spec in everything.values() if not isinstance(spec, Formula)]
    table = Table(data) if formulas or data is not None else None
    if time is None and (serial or any(formula.is_dated for formula in formulas)):
        time = index_as_time(table, unit)
    layout = Layout(table, lengths[0] if table is None else table.count, unit, time, consecutive)
    evaluator = None if table is None else Evaluator(table, layout)
    sources: dict[str, Source] = {}
    for name, spec in everything.items():
        if isinstance(spec, Formula):
            assert evaluator is not None
            sources[name] = FormulaSource(spec, evaluator)
        else:
            sources[name] = ArraySource(name, *spec, layout, "z" if name in extras else "x")
    return layout, sources


def _build(
    layout: Layout, sources: Mapping[str, Source], rows: Array, serial: bool
) -> tuple[Equation, ...]:
    if serial:
        layout.require_consecutive(rows)
    width = sum(source.settle(rows) for source in sources.values())
    within_limit("coefficients", width, MAX_COEFFICIENTS)
    check_size(len(rows), width)
    return tuple(source.equation(name, rows) for name, source in sources.items())


def _by_unit(layout: Layout, source: Source, serial: bool) -> tuple[tuple[Equation, ...], Array]:
    assert layout.units is not None
    within_limit(f"equations (one per {layout.unit})", len(layout.units.levels), MAX_EQUATIONS)
    names = layout.units.names
    if len(set(names)) < len(names):
        raise TruesizeError(
            f"{layout.unit!r} has the same label both as a number and as text. Give it one type."
        )
    grid = common_periods(layout, source.missing, source.lag_depth)
    rows = grid.ravel()
    if serial:
        layout.require_consecutive(rows)
    width = source.settle(rows)
    within_limit("coefficients", width * len(names), MAX_COEFFICIENTS)
    check_size(len(rows), width)
    whole = source.equation("", rows)
    X = whole.X.reshape(*grid.shape, width)
    y = None if whole.y is None else whole.y.reshape(grid.shape)
    equations = tuple(
        Equation(name, whole.response, whole.terms, None if y is None else y[i], X[i], whole.recipe)
        for i, name in enumerate(names)
    )
    return equations, grid[0]
