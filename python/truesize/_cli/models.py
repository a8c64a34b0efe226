"""Each model's command: its entry point's options, and examples."""

from typing import NamedTuple

from . import values
from .flags import DRAWS, SEED, THREADS, Flag


class Model(NamedTuple):
    summary: str
    is_system: bool
    options: tuple[Flag, ...]
    """Keywords of the entry point."""
    examples: tuple[str, ...]
    test_options: tuple[Flag, ...] = ()
    """Keywords that only this family's tests take."""
    further: tuple[Flag, ...] = ()
    shared: tuple[str, ...] = ()
    """Flags of every command that this entry point takes too."""
    is_fit: bool = True
    """False when the entry point returns a test, and so has no coefficients."""


_UNIT = Flag("unit", "COLUMN", "for long data: one equation for each value of this column")
_PANEL_UNIT = Flag("unit", "COLUMN", "the column of a panel's units")
_TIME = Flag("time", "COLUMN", "the column of periods")
_CONSECUTIVE = Flag("consecutive", None, "treat rows as consecutive periods, ignoring gaps")
_AR1 = Flag("ar1", None, "errors follow a first-order autoregression")
_RHO = Flag(
    "rho",
    "NAME|A,B",
    "ls (default), dw, gl, pw, ml, reml, regress, regress-iterated, parks, or known values",
    values.word_or_numbers,
)
_COMMON_RHO = Flag("common_rho", None, "use one rho for all units")
_WEIGHTS = Flag("weights", "COLUMN", 'analytic weights: a column, or arithmetic as in "1 / size"')
_GRUNFELD = 'grunfeld "invest ~ value + capital"'
_THREE_FIRMS = f"{_GRUNFELD} --unit firm --time year --keep firm=Chrysler,IBM,Westinghouse"

MODELS = {
    "sur": Model(
        "seemingly unrelated regressions, with or without AR(1) errors",
        True,
        (
            _UNIT,
            _TIME,
            _CONSECUTIVE,
            _AR1,
            Flag("estimator", "NAME", "twostep (default), or reml or ml with a likelihood ratio"),
            _RHO,
            _COMMON_RHO,
            Flag(
                "sigma", "NAME", "estimator of the error covariance: rl (default), ul, gl, ig, ml"
            ),
            Flag("steps", "N", "rounds of --sigma ig (default 2)", values.count),
            Flag("diagonal", None, "take the equations' errors as uncorrelated"),
            Flag("dof", "NAME", "its divisor: scaled (default), none or geomean"),
            Flag("residual_df", "NAME", "of uncorrected tests: system (default) or equation"),
            Flag("restrict", "TEXT", "a restriction to impose; may be repeated", repeats=True),
            Flag("common", "A,B", "terms whose coefficient all units share, or all", values.terms),
            Flag("first_stage", "NAME", "the least-squares stages: restricted (default) or free"),
        ),
        (
            f'{_THREE_FIRMS} --ar1 --test "[IBM]value = [Chrysler]value"',
            f"{_THREE_FIRMS} --independence",
            f'{_THREE_FIRMS} --ar1 --test "[IBM]value = 0" --true-size --reps 2000',
            'kmenta "demand: q ~ p + d" "supply: q ~ p + f + trend" --format latex',
        ),
        further=(Flag("independence", None, "test whether the equations' errors are correlated"),),
    ),
    "gls": Model(
        "one regression with heteroscedastic or AR(1) errors",
        False,
        (
            Flag("variance", "TERMS", 'what the variance depends on, such as "z1 + z2"'),
            Flag("link", "NAME", "how it depends on them: linear (default) or exp"),
            Flag("groups", "COLUMN", "one variance for each value of this column"),
            Flag(
                "estimator",
                "NAME",
                "preml (default), gq, amemiya, iterated, ml or twostep; with --ar1 "
                "twostep (default), reml or ml",
            ),
            Flag("iterations", "N", "steps of --estimator iterated (default 1)", values.count),
            Flag("floor", "SHARE", "least fitted variance, as a share of the mean", values.number),
            _AR1,
            _RHO,
            _PANEL_UNIT,
            _TIME,
            _CONSECUTIVE,
        ),
        (
            f"{_GRUNFELD} --groups firm",
            'kmenta "q ~ p + d" --variance d --link exp --test "p = 0, d = 0"',
            'klein "c ~ p + w" --ar1 --time year --format json',
        ),
        (Flag("sigma_one", None, "take the variances' scale as known, as the paper's tables do"),),
    ),
    "ols": Model(
        "least squares with robust standard errors",
        False,
        (
            Flag(
                "cov",
                "NAME",
                "hc3 (default), hc0, hc1, hc2, ewc, newey-west, all-lags, pcse or classical; with "
                "--cluster cr3 (default), cr0, cr1, cr1-areg or cr2",
            ),
            Flag("cluster", "A[,B]", "the column of clusters, or two of them", values.items),
            _WEIGHTS,
            Flag(
                "bootstrap", "NAME", "the wild cluster bootstrap: wcr-b (default), wcr-s or wcr-c"
            ),
            Flag("lags", "N", "the last lag, or for ewc the number of cosines", values.count),
            _AR1._replace(help="with pcse: apply a Prais-Winsten transform first"),
            _RHO._replace(help="its coefficient: common, unit, or known values"),
            _PANEL_UNIT,
            _TIME,
            _CONSECUTIVE,
        ),
        (
            'kmenta "q ~ p + d" --test "p = -d"',
            'klein "c ~ p + w" --cov ewc --time year --where "year > 1921"',
            f"{_GRUNFELD} --cov pcse --unit firm --time year --format csv",
            'grunfeld "invest ~ value + capital | firm + year" --cluster firm',
        ),
        further=(
            Flag(
                "placebo",
                "A,B",
                "with --cluster: move these regressors among the clusters, and count rejections",
                values.items,
            ),
        ),
    ),
    "iv": Model(
        "one equation with instruments, however weak",
        False,
        (
            Flag("estimator", "NAME", "2sls (default), liml or fuller"),
            Flag(
                "cov",
                "NAME",
                "hc3 (default), hc0, hc1, hc2 or classical; with --cluster cr3 (default), cr0, "
                "cr1, cr1-areg or cr2",
            ),
            Flag("cluster", "COLUMN", "the column of clusters", values.items),
            _WEIGHTS,
            _PANEL_UNIT,
            _TIME,
            _CONSECUTIVE,
        ),
        (
            'kmenta "q ~ d + [p ~ f + trend]"',
            'klein "i ~ p_lag + k_lag + [p ~ g + tax]" --estimator fuller --method ar --check',
            'kmenta "q ~ d + [p ~ f + trend]" --test "p = 0" --true-size --truth strength=4 '
            "--reps 2000",
        ),
    ),
    "simultaneous": Model(
        "simultaneous equations by FIML, 3SLS, 2SLS or LIML",
        True,
        (
            Flag("endogenous", "A,B", "the variables that the system determines", values.items),
            Flag("identities", "TEXT", 'such as "y = c + i + g"; may be repeated', repeats=True),
            _TIME,
            _CONSECUTIVE,
            Flag("estimator", "NAME", "fiml (default), 3sls, 2sls or liml"),
            Flag(
                "cov", "NAME", "hessian (default), sandwich, opg, opg_concentrated, gls, hc2 or hc3"
            ),
            Flag(
                "start",
                "A=1,B=2|NAME",
                "coefficients' starting values, or 2sls, 3sls, liml or ols",
                values.word_or_named_numbers,
            ),
            Flag(
                "random_starts", "N", "further starts, to look for a higher maximum", values.count
            ),
        ),
        (
            'kmenta "demand: q ~ p + d" "supply: q ~ p + f + trend" --endogenous q,p '
            '--test "[supply]p = 0"',
        ),
        (Flag("statistic", "NAME", "lr (default), wald or lm"),),
        shared=("seed",),
    ),
    "independence": Model(
        "exact tests that several regressions' errors are uncorrelated",
        True,
        (
            _UNIT,
            _TIME,
            _CONSECUTIVE,
            _AR1,
            Flag("rho", "A,B", "known AR(1) coefficients", values.word_or_numbers),
            Flag(
                "statistics", "A,B", "those to compute besides LM, such as LR,F_min", values.items
            ),
            Flag("steps", "N", "GLS steps behind QLR_GLS (default 1)", values.count),
            Flag(
                "against",
                "NAME=A,B",
                "also test this equation against those; may be repeated",
                values.named_items,
                repeats=True,
            ),
            DRAWS,
            SEED,
            THREADS,
        ),
        (f'{_GRUNFELD} --unit firm --time year --where "year < 1945"',),
        shared=("errors",),
        is_fit=False,
    ),
}
