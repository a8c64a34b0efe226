"""Type aliases shared by the package, and the values that each option may take."""

import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    import pandas as pd

Floats: TypeAlias = NDArray[np.float64]
Array: TypeAlias = NDArray[Any]
Values: TypeAlias = float | Floats
"""One sample's figure, or an array with an entry for each sample."""
Vector: TypeAlias = "pd.Series | Floats"
"""Labelled, unless the model came as arrays."""
Matrix: TypeAlias = "pd.DataFrame | Floats"
Pieces: TypeAlias = tuple[tuple[float, float], ...]
"""A confidence set: disjoint (low, high) pairs in order. An end may be infinite."""
Json: TypeAlias = "str | float | Sequence[Json] | Mapping[str, Json] | None"
Details: TypeAlias = "dict[str, str | float | Floats]"
"""A test's own figures."""

Data: TypeAlias = object
"""A pandas or polars frame, an Arrow table or a dict of arrays. It is checked when it is read."""
Regression: TypeAlias = str | tuple[ArrayLike | None, ArrayLike]
"""A formula, or a pair (y, X)."""
Equations: TypeAlias = str | Sequence[Regression] | Mapping[str, Regression]
Labels: TypeAlias = str | ArrayLike | None
"""A column's name, or a label for each row."""
Clusters: TypeAlias = str | ArrayLike | Sequence[str | ArrayLike]
"""One way of clustering, as for `Labels`, or a list of two."""
Weights: TypeAlias = str | ArrayLike | None
"""A column's name, arithmetic on columns, or a number for each row."""
ByName: TypeAlias = ArrayLike | Mapping[str, float]
HypothesisLike: TypeAlias = str | Sequence[str] | tuple[ArrayLike, ArrayLike]
TermsLike: TypeAlias = str | re.Pattern[str] | Sequence[str | re.Pattern[str]] | None
"""Names of coefficients, patterns with `*` and `?`, or compiled regular expressions."""
Truth: TypeAlias = Mapping[str, ByName]
ErrorsLike: TypeAlias = str | tuple[str, float]

Alternative: TypeAlias = Literal["two-sided", "greater", "less"]
Method: TypeAlias = Literal[
    "auto", "bootstrap", "analytic", "exact", "sandwich", "scaled", "edgeworth",
    "edgeworth-asymptotic", "cornish-fisher", "uncorrected", "asymptotic", "worst-case", "ar",
]  # fmt: skip
Resample: TypeAlias = Literal["auto", "signs", "normal"]
RhoEstimator: TypeAlias = Literal[
    "ls", "dw", "gl", "pw", "ml", "reml", "regress", "regress-iterated", "parks"
]
SurEstimator: TypeAlias = Literal["twostep", "reml", "ml"]
SigmaEstimator: TypeAlias = Literal["rl", "ul", "gl", "ig", "ml"]
Divisor: TypeAlias = Literal["scaled", "none", "geomean"]
FirstStage: TypeAlias = Literal["restricted", "free"]
ResidualDf: TypeAlias = Literal["system", "equation"]
Link: TypeAlias = Literal["linear", "exp"]
GammaEstimator: TypeAlias = Literal["preml", "gq", "amemiya", "iterated", "ml", "twostep"]
OlsCovariance: TypeAlias = Literal[
    "hc3", "hc0", "hc1", "hc2", "ewc", "newey-west", "all-lags", "classical"
]
ClusterCovariance: TypeAlias = Literal["cr3", "cr0", "cr1", "cr1-areg", "cr2"]
WildBootstrap: TypeAlias = Literal["wcr-b", "wcr-c", "wcr-s"]
IvEstimator: TypeAlias = Literal["2sls", "liml", "fuller"]
IvCovariance: TypeAlias = Literal["hc3", "hc0", "hc1", "hc2", "classical"]
PanelRho: TypeAlias = Literal["common", "unit"]
SystemEstimator: TypeAlias = Literal["fiml", "3sls", "2sls", "liml"]
Start: TypeAlias = Literal["2sls", "3sls", "liml", "ols"]
FimlCovariance: TypeAlias = Literal[
    "hessian", "sandwich", "opg", "opg_concentrated", "gls", "hc2", "hc3"
]
FimlStatistic: TypeAlias = Literal["lr", "wald", "lm"]
