"""A linear hypothesis H b = h, reduced to independent restrictions."""

from dataclasses import dataclass

import numpy as np

from .._base.checks import MAX_COEFFICIENTS, numbers, within_limit
from .._base.errors import TruesizeError, UntestableError, listing
from .._base.labelled import in_order
from .._base.types import Floats
from .._storage import storable
from .names import Names
from .parser import restrictions

_DEPENDENT = 1e-10


@storable("hypothesis")
@dataclass(frozen=True, eq=False)
class Hypothesis:
    """H has full row rank, also together with the restrictions imposed on the fit."""

    H: Floats
    h: Floats
    text: str
    notes: tuple[str, ...] = ()


def coefficient_hypothesis(position: int, names: Names) -> Hypothesis:
    """That one coefficient is zero."""
    H = np.zeros((1, len(names)))
    H[0, position] = 1.0
    return Hypothesis(H, np.zeros(1), f"{names.labels[position]} = 0")


def joined(given: object) -> object:
    """A list of texts as one text, and anything else as it is."""
    if isinstance(given, (list, tuple)) and given and isinstance(given[0], str):
        return ", ".join(given) if all(isinstance(part, str) for part in given) else given
    return given


def read_hypothesis(given: object, names: Names, imposed: Hypothesis | None = None) -> Hypothesis:
    """From text, a list of texts, or a pair (H, h). Redundant restrictions go, with a note."""
    given = joined(given)
    if isinstance(given, str):
        H, h, repeated = _from_text(given, names)
        text = " ".join(given.split())
    elif isinstance(given, (list, tuple)) and len(given) == 2:
        matrix = given[0]
        if not isinstance(matrix, np.ndarray):
            matrix = in_order("H", matrix, names.labels, square=False)
        H, h = _from_pair(matrix, given[1], len(names))
        text, repeated = "H b = h", [False] * len(h)
    else:
        raise TruesizeError(
            f"Give a hypothesis as text such as '{names.labels[-1]} = 0', or as a pair (H, h), "
            f"not as {given!r:.80}."
        )
    if imposed is None and _is_plainly_independent(H):
        return Hypothesis(H, h, text)
    kept = _independent_rows(H, h, names, imposed)
    if not kept and imposed is not None:
        raise UntestableError(
            f"The restrictions imposed on the fit already settle {text!r:.200}, so it cannot be "
            "tested. To test it, fit the model without them."
        )
    if not kept:
        raise TruesizeError(f"{text!r:.200} restricts no coefficient. Name at least one.")
    dropped = [i for i in sorted(set(range(len(h))) - set(kept)) if not repeated[i]]
    note = f"Left out as redundant: {listing(_described(H[i], h[i], names) for i in dropped)}."
    return Hypothesis(H[kept], h[kept], text, (note,) if dropped else ())


def _from_text(text: str, names: Names) -> tuple[Floats, Floats, list[bool]]:
    rows = []
    for row in restrictions(text, names):
        rows.append(row)
        within_limit("restrictions", len(rows), MAX_COEFFICIENTS)
    H = np.zeros((len(rows), len(names)))
    for i, row in enumerate(rows):
        for position, weight in row.weights.items():
            H[i, position] = weight
    return H, np.array([row.value + 0.0 for row in rows]), [row.repeated for row in rows]


def _from_pair(matrix: object, values: object, count: int) -> tuple[Floats, Floats]:
    H = numbers("H", matrix)
    H = H[None] if H.ndim == 1 else H
    if H.ndim != 2 or H.shape[1] != count or len(H) == 0:
        raise TruesizeError(
            f"H has shape {H.shape}. Give it a row for each restriction and a column for each of "
            f"the {count} coefficients."
        )
    within_limit("restrictions", len(H), MAX_COEFFICIENTS)
    h = numbers("h", values, (len(H),) if isinstance(values, (int, float)) else None)
    if h.shape == (len(H),):
        return H, h
    return H, numbers("h", h[:, 0] if h.shape == (len(H), 1) else h, (len(H),))


def _is_plainly_independent(H: Floats) -> bool:
    """Each row has a coefficient that no other row uses."""
    if len(H) == 1:
        return bool(np.count_nonzero(H))
    used = H != 0
    return bool((used & (used.sum(0) == 1)).any(1).all())


def _independent_rows(H: Floats, h: Floats, names: Names, imposed: Hypothesis | None) -> list[int]:
    """Gram-Schmidt on the rows, after scaling that makes the verdict free of units."""
    earlier = 0 if imposed is None else len(imposed.h)
    rows = H if imposed is None else np.vstack([imposed.H, H])
    values = h if imposed is None else np.concatenate([imposed.h, h])
    rows = rows[:, rows.any(0)]
    for _ in range(2):
        rows = rows / np.abs(rows).max(0, initial=1e-300)
        sizes = np.abs(rows).max(1, initial=0.0)
        sizes[sizes == 0] = 1.0
        rows, values = rows / sizes[:, None], values / sizes
    basis, targets = np.empty_like(rows), np.empty_like(values)
    kept: list[int] = []
    for i, (row, value) in enumerate(zip(rows, values, strict=True)):
        rank, magnitude = len(kept), abs(value)
        for _ in range(2):
            weights = basis[:rank] @ row
            row, value = row - weights @ basis[:rank], value - weights @ targets[:rank]
            magnitude += (np.abs(weights) + 1e-5) @ np.abs(targets[:rank])
        if (length := np.linalg.norm(row)) > _DEPENDENT:
            basis[rank], targets[rank] = row / length, value / length
            kept.append(i)
        elif i >= earlier and abs(value) > 1e-9 * magnitude:
            others = "the other restrictions" + " or those imposed on the fit" * bool(earlier)
            raise (UntestableError if earlier else TruesizeError)(
                f"{_described(H[i - earlier], h[i - earlier], names)} cannot hold: it contradicts "
                f"itself or {others}. Remove or correct it."
            )
    return [i - earlier for i in kept if i >= earlier]


def _described(row: Floats, value: float, names: Names) -> str:
    parts = [
        f"{'-' if row[j] < 0 else '+'} {f'{abs(row[j]):g}*' * bool(abs(row[j]) != 1)}"
        + names.labels[j]
        for j in np.flatnonzero(row)
    ]
    return f"{' '.join(parts).removeprefix('+ ') or 0} = {value:g}"
