"""Three classic data sets, as pandas frames."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["grunfeld", "klein", "kmenta"]


def grunfeld() -> pd.DataFrame:
    """Investment by 11 US firms, 1935 to 1954, one row per firm and year.

    The columns are `firm`, `year`, `invest` (gross investment), `value` (market value) and
    `capital` (stock of plant and equipment).

    Notes
    -----
    Grunfeld's data as restored by Kleiber and Zeileis, taken from statsmodels; public domain.
    The five-firm copy in many textbooks differs in three cells for US Steel.
    """
    return _load("grunfeld")


def klein() -> pd.DataFrame:
    """The US economy in Klein's Model I, 1921 to 1941, one row per year.

    The columns are `year`, `c` (consumption), `p` (profits), `w1` (private wages), `i` (net
    investment), `k` (closing capital), `x` (private product), `w2` (government wages), `g`
    (other government spending), `tax` (indirect taxes plus net exports), `trend` (year - 1931),
    `w` (w1 + w2), `y` (x - tax + w2), `g_total` (g + w2), and the previous year's values `p_lag`,
    `k_lag` and `x_lag`.

    Notes
    -----
    From Klein (1950), *Economic Fluctuations in the United States, 1921-1941*, as reprinted in
    Greene's *Econometric Analysis*.
    """
    return _load("klein")


def kmenta() -> pd.DataFrame:
    """Supply of and demand for food, 1922 to 1941, one row per year.

    The columns are `year`, `q` (food consumption), `p` (relative food price), `d` (income), `f`
    (the previous year's farm prices) and `trend` (1 to 20). `q` and `p` are artificial.

    Notes
    -----
    From Kmenta (1986), *Elements of Econometrics*, second edition.
    """
    return _load("kmenta")


def _load(name: str) -> pd.DataFrame:
    from importlib import resources

    import pandas as pd

    with (resources.files(__name__) / f"{name}.csv").open("rb") as file:
        return pd.read_csv(file)
