"""Prints the figures of the Python libraries, which come with the `bench` extra."""

import linearmodels
import statsmodels.formula.api as smf
from statsmodels import __version__

import truesize as ts


def figures(name, se, p):
    for kind, values in (("se", se), ("p", p)):
        print(f"{name} {kind}:", *(f"{value:.12g}" for value in values))


kmenta = ts.datasets.kmenta()
print(
    f"# Printed by programs.py: linearmodels {linearmodels.__version__}, statsmodels {__version__}"
)
system = linearmodels.SUR.from_formula({"a": "q ~ 1 + d + f + trend", "b": "p ~ 1 + d"}, kmenta)
for debiased in (False, True):
    fit = system.fit(method="gls", cov_type="unadjusted", debiased=debiased)
    figures("linearmodels" + " debiased" * debiased, fit.std_errors, fit.pvalues)
fit = smf.ols("q ~ p + d", kmenta).fit(cov_type="HC3")
figures("statsmodels", fit.bse, fit.pvalues)
