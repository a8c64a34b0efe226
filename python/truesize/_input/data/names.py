"""Matching the names that users type to the names in their data."""

import re
import unicodedata
from collections.abc import Iterable

from ..._base.errors import TruesizeError, listing, suggestion


def folded(name: str) -> str:
    """The name's words, free of letter case and of differences in how accents are encoded."""
    text = unicodedata.normalize("NFKC", name).replace("\ufeff", "")
    # A header that is written as a comment starts with a hash.
    text = text.strip().removeprefix("#").strip()
    return " ".join(re.split(r"\s+|(?<=[^\W_])_(?=[^\W_])", text)).casefold()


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
