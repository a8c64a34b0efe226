"""What a summary says of the clusters, the effects and the tests."""

from ..._base.errors import listing
from ..._inference import Options
from .model import Model

_FEW_CLUSTERS = 5
_FEW_DF = 3
_FEW_ROWS = 4
"""In a level, on average."""


def covariance_name(model: Model) -> str:
    ways = " and ".join(way.name for way in model.sample.clusters)
    return model.title + f", clustered by {ways}" * bool(ways)


def standard_errors(model: Model) -> str:
    sample, counted = model.sample, model.sandwich.counted()
    factor = {
        "classical": f"the residual sum of squares is divided by n - {counted:,}",
        "hc1": f"squared residuals are multiplied by n / (n - {counted:,})",
        "hc2": "squared residuals are divided by 1 - leverage",
        "hc3": "squared residuals are divided by (1 - leverage)^2",
        "cr2": "residuals are corrected for leverage",
        "cr3": "the jackknife, times (G - 1) / G",
        **dict.fromkeys(("cr1", "cr1-areg"), f"times G / (G - 1) and (n - 1) / (n - {counted:,})"),
    }.get(model.cov, "no small-sample factor")
    counts = " and ".join(f"{way.count:,}" for way in sample.clusters)
    clusters = f" ({counts} clusters)" * bool(counts)
    return f"Standard errors: {covariance_name(model)}{clusters}; {factor}."


def description(model: Model, options: Options) -> tuple[str, str]:
    """Of the standard errors, and of the tests."""
    plain = f"t({model.usual_df})"
    analytic = "Student's t with Bell-McCaffrey degrees of freedom"
    analytic += ", scaled for the variance's bias" * (model.cov[2] in "01")
    is_webb = model.sample.clusters and options.resample == "auto"
    multipliers = "Webb's weights" if is_webb else "random signs"
    method = options.method
    method = "bootstrap" if (method, options.resample) == ("auto", "signs") else method
    law = {
        "uncorrected": plain,
        "asymptotic": "the normal law",
        "exact": "the law of the t ratio under independent errors of equal variance",
        "bootstrap": f"a null-imposed wild bootstrap ({model.bootstrap.upper()}, {multipliers})",
    }.get(method, plain if model.cov == "classical" else analytic)
    usual = "" if law == plain else f"; uncorrected tests use {plain}"
    return standard_errors(model), f"Tests use {law}{usual}."


def few_clusters(model: Model) -> tuple[str, ...]:
    note = (
        f"There are only {model.count} clusters. The size of the tests has not been measured below "
        f"{_FEW_CLUSTERS}."
    )
    return (note,) if model.sample.clusters and model.count < _FEW_CLUSTERS else ()


def notes(model: Model) -> tuple[str, ...]:
    sample, found = model.sample, list(few_clusters(model))
    if model.cov == "classical":
        return ()
    own = {t: s for t, s in zip(model.equation.terms, model.supports, strict=True) if not s.blind}
    if sample.clusters and own:
        parts = (
            f"{term} {'over ' * s.is_bound}{s.df:,.1f} "
            f"({model.cluster_name(*s.largest[1:])}, {s.largest[0]:.0%})"
            for term, s in own.items()
        )
        found.append(
            "Degrees of freedom, with the cluster that holds most information and its share: "
            f"{listing(parts)}."
        )
    if weak := [term for term, support in own.items() if support.df < _FEW_DF]:
        found.append(
            f"Few {'clusters' if sample.clusters else 'rows'} carry the estimate of "
            f"{listing(weak)} (under {_FEW_DF} degrees of freedom), so tests have little power."
        )
    fine = max(sample.effects, key=lambda effect: effect.count, default=None)
    if fine and not sample.clusters and model.n <= _FEW_ROWS * fine.count:
        found.append(
            f"With {model.n / fine.count:.1f} rows to a level of {fine.name}, HC3 is very "
            "conservative. Clustering by that effect has more power, and allows for serial "
            "correlation."
        )
    return tuple(found)
