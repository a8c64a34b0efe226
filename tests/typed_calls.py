"""Calls that mypy must accept or reject. `make lint` checks this file; it is never run."""

from typing_extensions import assert_type

import truesize as ts

data = ts.datasets.grunfeld()
assert_type(ts.ols("y ~ x", data), ts.OlsFit)
assert_type(ts.ols("y ~ x", data, cov="pcse", unit="firm", time="year"), ts.PcseFit)
assert_type(ts.gls("y ~ x", data, variance="x"), ts.GlsFit)
assert_type(ts.gls("y ~ x", data, ar1=True), ts.AR1Fit)
ts.ols("y ~ x", data, cov="hc9")  # type: ignore[call-overload]
ts.sur("y ~ x", data).test("x = 0", method="boot")  # type: ignore[arg-type]
ts.sur("y ~ x", data).tidy(drawz=9)  # type: ignore[call-arg]
