"""AR(1) coefficients that the user gives."""

from collections.abc import Sequence

from .._base import checks
from .._base.errors import TruesizeError, listing
from .._base.types import Floats
from .data import resolve_name


def rho_values(given: object, names: Sequence[str]) -> Floats:
    """A rho per equation, from one number, a sequence, or values keyed by equation."""
    if hasattr(given, "items"):
        keyed = {str(key): value for key, value in given.items()}
        if list(keyed) == list(names) or list(keyed) == [str(i) for i in range(len(names))]:
            given = list(keyed.values())
        else:
            keyed = {resolve_name(key, names, "equation"): value for key, value in keyed.items()}
            if missing := [name for name in names if name not in keyed]:
                raise TruesizeError(f"rho has no value for {listing(missing)}. Give one for each.")
            given = [keyed[name] for name in names]
    values = checks.numbers("rho", given, (len(names),))
    if (abs(values) >= 1).any():
        raise TruesizeError(
            f"rho must lie strictly between -1 and 1, not {listing(values[abs(values) >= 1])}. "
            "For errors with a unit root, take first differences of the data."
        )
    return values
