"""Matching the names that users type to the names in their data."""

import re
import unicodedata
from collections.abc import Iterable

from ..._base.errors import TruesizeError, listing, suggestion, warn


def folded(name: str) -> str:
    """The name's words, free of letter case and of differences in how accents are encoded."""
    text = unicodedata.normalize("NFKC", name).replace("\ufeff", "")
    return " ".join(re.split(r"\s+|(?<=[^\W_])_(?=[^\W_])", text.strip())).casefold()


def resolve_name(name: str, names: Iterable[str], what: str = "column") -> str:
    """The exact match, or else the only match ignoring case, stray spaces and `_` for a space."""
    known = list(names)
    if name in known:
        return name
    wanted = folded(name)
    matches = [candidate for candidate in known if folded(candidate) == wanted]
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise TruesizeError(
            f"{name!r} could mean any of the {what}s {listing(map(repr, matches))}. "
            "Spell it exactly."
        )
    hint = suggestion(name[:200], known) if known else f"The data has no {what}s."
    raise TruesizeError(f"There is no {what} named {name!r:.200}. {hint}")


def warn_of_lookalikes(labels: Iterable[object], what: str) -> None:
    """Labels that differ only in letter case, spacing or a full stop are probably one label."""
    first_spelling: dict[str, str] = {}
    for label in labels:
        if isinstance(label, str):
            first = first_spelling.setdefault(folded(label).rstrip("."), label)
            if first != label:
                warn(
                    f"{what} has both {first!r} and {label!r}, which count as different. "
                    "If they are the same, spell them alike."
                )
                return
