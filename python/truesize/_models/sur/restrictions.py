"""The restrictions imposed on a system, from `restrict=` and `common=`."""

import dataclasses

import numpy as np

from ..._base.errors import TruesizeError
from ..._inference import Hypothesis, Names, read_hypothesis
from ..._input.data import resolve_name


def imposed_restrictions(restrict: object, common: object, names: Names) -> Hypothesis | None:
    parts = [] if common is None else [_common(common, names)]
    parts += [] if restrict is None else [read_hypothesis(restrict, names)]
    if not parts:
        return None
    joint = parts[0]
    if len(parts) > 1:
        pair = np.vstack([part.H for part in parts]), np.concatenate([part.h for part in parts])
        joint = read_hypothesis(pair, names)
        text = "; ".join(part.text for part in parts)
        joint = dataclasses.replace(joint, text=text, notes=parts[1].notes + joint.notes)
    if len(joint.h) == len(names):
        raise TruesizeError(
            "The restrictions fix every coefficient, so nothing is left to estimate. Leave at "
            "least one free."
        )
    return joint


def _common(common: object, names: Names) -> Hypothesis:
    if isinstance(common, str) and common == "all":
        terms = [term for term, places in names.positions.items() if len(places) > 1]
    else:
        terms = _named_terms(common, names)
    if not terms or any(len(names.positions[term]) < 2 for term in terms):
        raise TruesizeError(
            f"common={common!r:.80} must name terms that two or more equations share. To equate "
            "differently named terms, use restrict='[a]x = [b]z'."
        )
    groups = [list(names.positions[term].values()) for term in terms]
    pairs = [(first, other) for first, *others in groups for other in others]
    H = np.zeros((len(pairs), len(names)))
    for row, (first, other) in enumerate(pairs):
        H[row, first], H[row, other] = 1.0, -1.0
    return Hypothesis(H, np.zeros(len(H)), "common " + ", ".join(terms))


def _named_terms(common: object, names: Names) -> list[str]:
    if isinstance(common, str):
        is_one = common.strip("`") in names.positions
        common = [common] if is_one else common.replace("+", ",").split(",")
    if not isinstance(common, list | tuple) or not all(isinstance(term, str) for term in common):
        raise TruesizeError(f"common must be 'all' or a list of terms, not {common!r:.80}.")
    terms = (resolve_name(term.strip().strip("`"), names.positions, "term") for term in common)
    return list(dict.fromkeys(terms))
