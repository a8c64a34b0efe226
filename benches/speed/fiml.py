"""Klein's Model I at T = 42: draw a sample and fit it by FIML, beside a gretl loop."""

import re

import numpy as np
import pandas as pd

import truesize as ts
from truesize._base.engine import NORMAL, ErrorProcess, Run
from truesize._core import engine
from truesize._replicate.fiml import model, truth

from ..harness import Row, cpu_seconds, gretl

PERIODS = 42
LOOPS = 1_000

_SCRIPT = """
set verbose off
set warnings off
open data.csv --quiet
Klein <- system
    equation c const p p_lag w
    equation i const p p_lag k_lag
    equation w1 const x x_lag trend
    identity x = c + i + g
    identity p = x - tax - w1
    identity w = w1 + w2
    endog c i w1 x p w
end system
matrix centre = {{mean_c, mean_i, mean_w1}}
matrix response = {{{response}}}
matrix normals = {{e0, e1, e2}}
loop draw = 0..{loops} --quiet
    matrix solution = centre + normals * response
    series c = solution[,1]
    series i = solution[,2]
    series w1 = solution[,3]
    series x = c + i + g
    series p = x - tax - w1
    series w = w1 + w2
    catch estimate Klein method=fiml --quiet
    if draw == 0
        printf "loglik %.10f\\n", $lnl
    endif
    normals = mnormal({periods}, 3)
endloop
"""


def _gretl_seconds(data, fit, coef, sigma, loglik):
    """The time of one turn of gretl's loop, whose first sample is ours."""
    columns = [fit._structure.endogenous.index(name) for name in ("c", "i", "w1")]

    def solved(normals):
        return fit._model.system.solve(coef, np.linalg.cholesky(sigma) @ normals, True)[:, columns]

    centre = solved(np.zeros((3, PERIODS)))
    response = solved(np.eye(3, PERIODS))[:3] - centre[:3]
    data = data.drop(columns="year")
    data[["mean_c", "mean_i", "mean_w1"]] = centre
    data[["e0", "e1", "e2"]] = engine.draw_errors(NORMAL, 3, PERIODS, Run(0, 1)).reshape(3, -1).T
    written = "; ".join(", ".join(f"{value:.17g}" for value in row) for row in response)
    files, times = {"data.csv": data.to_csv(index=False)}, []
    for loops in (0, LOOPS):
        done = gretl(_SCRIPT.format(response=written, loops=loops, periods=PERIODS), files)
        if done is None:
            return None
        printed = re.search(r"loglik (-?[\d.]+)", done[0])[1]
        np.testing.assert_allclose(float(printed), loglik, atol=1e-6)
        times.append(done[1])
    return (times[1] - times[0]) / LOOPS


def rows():
    data = pd.concat([ts.datasets.klein()] * 2, ignore_index=True)
    fit, coef, sigma = model(data), truth()["coef"], truth()["sigma"]

    def draw_and_fit():
        return fit._model.system.estimates(
            coef, ErrorProcess(sigma=sigma), Run(0, LOOPS, threads=1)
        )

    found = draw_and_fit()
    loglik, unconverged = found.loglik, found.unconverged
    assert not unconverged.any()
    theirs = _gretl_seconds(data, fit, coef, sigma, loglik[0])
    yield Row(
        "Klein-I, T = 42: draw and FIML",
        "gretl loop",
        cpu_seconds(draw_and_fit) / LOOPS,
        theirs,
        15,
    )

    klein = ts.datasets.klein()
    for name, loglinear in (("Klein-I", False), ("Log-linear Klein-I", True)):
        fit = model(klein, loglinear=loglinear)
        seconds = cpu_seconds(lambda fit=fit: fit.test("[i]p = 0", threads=1))
        yield Row(f"{name}, T = 21: the default test, 999 draws", "", seconds, None)
