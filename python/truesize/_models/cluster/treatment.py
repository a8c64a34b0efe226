"""A treatment as one path for each cluster, which a placebo study deals out afresh."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._base.errors import TruesizeError, listing
from ..._base.types import Array, Floats
from ..._input.data import Sample, resolve_name
from ..._input.data.groupings import combined, is_function_of
from ..._storage import storable


@storable("treatment")
@dataclass(frozen=True, eq=False)
class Treatment:
    columns: tuple[int, ...]
    """Of the regressors."""
    periods: Array
    """Each row's."""
    paths: Floats
    """By cluster, period and column."""

    @classmethod
    def of(cls, sample: Sample, given: object) -> Treatment:
        if not sample.clusters:
            raise TruesizeError("A placebo study moves a treatment among clusters. Give cluster=.")
        equation, way = sample.equations[0], sample.clusters[0]
        columns = _columns(given, equation.terms)
        values, names = equation.X[:, columns], listing(equation.terms[j] for j in columns)
        clocks = [np.zeros(len(values), dtype=np.intp)]
        if sample.time is not None:
            clocks.append(np.unique(sample.rows, return_inverse=True)[1])
        clocks += [e.codes for e in (*sample.effects, *sample.clusters) if not e.is_nested_in(way)]
        periods = next(
            (c for c in clocks if is_function_of(values, combined([way.codes, c]))), None
        )
        if periods is None:
            raise TruesizeError(
                f"{names} varies within one {way.name} and period, so it has no path to give to "
                "another. Name a treatment that is set by cluster, and give its periods as time= "
                "or as an absorbed effect."
            )
        paths = _paths(values, way.codes, periods)
        if (paths == paths[0]).all():
            raise TruesizeError(
                f"{names} is the same in every {way.name}, so moving it changes nothing. Name a "
                "treatment that differs between clusters."
            )
        return cls(columns, periods.astype(np.uint32), paths)


def _columns(given: object, terms: Sequence[str]) -> tuple[int, ...]:
    """A name may stand for all the dummies of a category, or with `event` of an event study."""
    names = [given] if isinstance(given, str) else given
    if not (isinstance(names, list | tuple) and names and all(isinstance(n, str) for n in names)):
        raise TruesizeError(f"Name the treatment's regressors, such as 'law', not {given!r:.80}.")
    found: list[int] = []
    for name in names:
        starts = (f"{name}[", f"C({name})[", *["event("] * (name == "event"))
        family = [j for j, term in enumerate(terms) if term.startswith(starts)]
        found += family or [terms.index(resolve_name(name, terms, "coefficient"))]
    moved = "|".join(re.escape(terms[j]) for j in found)
    mentions = re.compile(rf"(?<![\w.])(?:{moved})(?![\w.])").search
    if left := [term for j, term in enumerate(terms) if j not in found and mentions(term)]:
        raise TruesizeError(
            f"The model also has the treatment in {listing(left)}, which would stay behind. Name "
            "those regressors too, or fit the model without them."
        )
    return tuple(dict.fromkeys(found))


def _paths(values: Floats, clusters: Array, periods: Array) -> Floats:
    """A period that a cluster lacks takes its latest earlier one, or else its first."""
    source = np.full((clusters.max() + 1, periods.max() + 1), -1)
    source[clusters, periods] = np.arange(len(values))
    latest = np.maximum.accumulate(np.where(source >= 0, np.arange(source.shape[1]), -1), axis=1)
    latest = np.where(latest >= 0, latest, (source >= 0).argmax(1)[:, None])
    return values[np.take_along_axis(source, latest, axis=1)]
