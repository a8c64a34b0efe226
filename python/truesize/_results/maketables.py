"""The attributes through which the maketables package reads a fit."""

from typing import Any

import numpy as np

_COLUMNS = {
    "b": "estimate",
    "se": "std_error",
    "t": "statistic",
    "p": "p_value",
    "ci95l": "conf_low",
    "ci95u": "conf_high",
}


class MaketablesHooks:
    """For a class with `tidy()`, `nobs`, `_response_name()` and `_covariance_name()`."""

    __slots__ = ()

    @property
    def __maketables_coef_table__(self: Any) -> Any:
        import pandas as pd

        tidy = self.tidy()
        names = [str(term) for term in tidy["term"]]
        if len(set(tidy["equation"])) > 1:
            names = [f"[{eq}]{term}" for eq, term in zip(tidy["equation"], names, strict=True)]
        columns = {
            short: np.array(tidy[name], dtype=np.float64) for short, name in _COLUMNS.items()
        }
        return pd.DataFrame(columns, index=pd.Index(names, name="Coefficient"))

    def __maketables_stat__(self: Any, key: str) -> Any:
        if key == "N":
            return self.nobs
        return self._covariance_name() if key == "se_type" else None

    @property
    def __maketables_depvar__(self: Any) -> str:
        return self._response_name()

    @property
    def __maketables_vcov_info__(self: Any) -> dict[str, Any]:
        return {"vcov_type": self._covariance_name(), "clustervar": None}

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        return ["N"]
