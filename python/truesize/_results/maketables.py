"""The attributes through which the maketables package reads a fit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Protocol

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = {
    "b": "estimate",
    "se": "std_error",
    "t": "statistic",
    "p": "p_value",
    "ci95l": "conf_low",
    "ci95u": "conf_high",
}


class _Tabled(Protocol):
    def tidy(self, *, collapse: bool) -> pd.DataFrame: ...
    def _about(self) -> dict[str, object]: ...
    def _response_name(self) -> str: ...
    def _covariance_name(self) -> str: ...


class MaketablesHooks:
    __slots__ = ()

    @property
    def __maketables_coef_table__(self: _Tabled) -> pd.DataFrame:
        import pandas as pd

        tidy = self.tidy(collapse=True)
        names = [str(term) for term in tidy["term"]]
        if len(set(tidy["equation"])) > 1:
            names = [
                f"[{eq}]" * bool(eq) + term
                for eq, term in zip(tidy["equation"], names, strict=True)
            ]
        columns = {
            short: np.array(tidy[name], dtype=np.float64) for short, name in _COLUMNS.items()
        }
        return pd.DataFrame(columns, index=pd.Index(names, name="Coefficient"))

    def __maketables_stat__(self: _Tabled, key: str) -> object:
        if key == "N":
            return self._about()["nobs"]
        return self._covariance_name() if key == "se_type" else None

    @property
    def __maketables_depvar__(self: _Tabled) -> str:
        return self._response_name()

    @property
    def __maketables_vcov_info__(self: _Tabled) -> dict[str, str | None]:
        return {"vcov_type": self._covariance_name(), "clustervar": None}

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        return ["N"]
