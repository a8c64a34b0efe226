"""The true size of tests after heteroscedastic GLS: `python -m benches.size.gls [PART ...]`.

Figures are rejections of a true hypothesis at the 5% level, in per cent: the mean over the cells,
then the least and the greatest.
"""

import sys
import warnings

import numpy as np
from scipy import stats

import truesize as ts
from truesize._inference import Options
from truesize._replicate.gls import designs

METHODS = ("uncorrected", "analytic", "auto")
DRAWS = 79
SLOPES = "x1 = x2 = x3 = 0"
LINKS = {"gq": "linear", "amemiya": "linear", "iterated": "linear", "twostep": "exp", "ml": "exp"}


def rates(fit, hypothesis, truth, reps, seed, methods=METHODS, **settings):
    settings |= {"draws": DRAWS, "levels": 0.05, "threads": 1, "progress": False}
    settings |= {"resample": "normal"}
    study = fit.true_size(
        hypothesis, truth=truth, reps=reps, seed=seed, methods=methods, **settings
    )
    return 100 * study.rejections.rate.to_numpy()


def report(label, cells, methods=METHODS):
    figures = (
        f"{method} {np.mean(column):.1f} [{min(column):.1f}, {max(column):.1f}]"
        for method, column in zip(methods, np.transpose(cells), strict=True)
    )
    print(f"{label} ({len(cells)} cells): {'; '.join(figures)}", flush=True)


def on_grid(label, hypotheses, reps, methods=METHODS, every=1, errors="normal", **options):
    found = []
    for cell in list(designs(0))[::every]:
        fit, s = ts.gls((None, cell.X), variance=cell.Z, **options), cell.Z @ cell.gamma
        truth = {"variances": np.exp((s - s.mean()) / 2) if options.get("link") == "exp" else s}
        for hypothesis in hypotheses:
            found.append(rates(fit, hypothesis, truth, reps, len(found), methods, errors=errors))
    report(label, found, methods)


def grid():
    """The paper's 24 designs at T = 20."""
    on_grid("F of the slopes", [SLOPES], 10_000)
    on_grid("t of each coefficient", [f"x{j} = 0" for j in range(4)], 6_000)


def regressors():
    """Six designs like the paper's for each number of regressors, T = 20."""
    for n in (2, 8):
        random, found = np.random.default_rng(n), {"t of a slope": [], "F": []}
        for seed, slopes in enumerate([(0, 0), (1, 0), (1, 1)] * 2):
            X, Z = random.normal(size=(20, n)), random.normal(size=(20, 3))
            X[:, 0], Z[:, 0], Z[:, 1] = 1, 1, X[:, 1]
            s = Z[:, 1:] @ slopes
            fit, truth = ts.gls((None, X), variance=Z), {"variances": 1 + s - s.min()}
            found["t of a slope"].append(rates(fit, "x1 = 0", truth, 5_000, seed))
            found["F"].append(rates(fit, (np.eye(n)[int(n > 2) :], 0), truth, 5_000, seed))
        for name, cells in found.items():
            report(f"{n} regressors, {name}", cells)


def two_groups():
    """A difference of means, with the first group's variance 1/16 to 16 times the second's."""
    random = np.random.default_rng(0)
    for sizes in ((5, 5), (10, 10), (5, 15), (3, 17)):
        groups, cells = np.repeat([0, 1], sizes), []
        fit = ts.gls((None, np.column_stack([np.ones(len(groups)), groups])), groups=groups)
        for seed, ratio in enumerate((1 / 16, 1 / 4, 1, 4, 16)):
            first, second = (random.normal(size=(size, 100_000)) for size in sizes)
            welch = stats.ttest_ind(np.sqrt(ratio) * first, second, equal_var=False).pvalue
            ours = rates(fit, "x1 = 0", {"gamma": [ratio, 1]}, 10_000, seed)
            cells.append([*ours, 100 * np.mean(welch <= 0.05)])
        report(f"Groups of {sizes}", cells, (*METHODS, "Welch"))


def many_groups():
    """The eleven Grunfeld firms, whose variances differ by a factor of 12,000."""
    model = ("invest ~ value + capital", ts.datasets.grunfeld())
    truth = {"gamma": ts.gls(*model, groups="firm", estimator="ml").gamma}
    fit = ts.gls(*model, groups="firm")
    names = ("Intercept = 0", "value = 0", "value = capital = 0")
    report("Grunfeld", [rates(fit, name, truth, 4_000, seed) for seed, name in enumerate(names)])


def estimators():
    """The tests without simulation after the other estimators, on the paper's designs."""
    for name, link in LINKS.items():
        for kind, hypothesis in (("t", "x2 = 0"), ("F", SLOPES)):
            on_grid(f"{name}, {kind}", [hypothesis], 4_000, METHODS[:2], estimator=name, link=link)


def defaults():
    """`auto` after the other estimators, whose terms decide whether it runs the bootstrap."""
    for name, link in LINKS.items():
        on_grid(name, ["x2 = 0", SLOPES], 2_000, ("auto",), 5, estimator=name, link=link)


def departures():
    """The exponential link, and errors that are not normal, on five of the paper's designs."""
    both = ["x2 = 0", SLOPES]
    on_grid("exp link", both, 4_000, every=5, link="exp")
    for errors in ("t(5)", "skewed(4)"):
        on_grid(f"{errors} errors", both, 4_000, every=5, errors=errors)


def coverage():
    """The 95% intervals of one slope, from 200 samples on each of the paper's designs."""
    random, covered, widths = np.random.default_rng(0), [], []
    for cell in designs(0):
        for y in random.normal(size=(200, 20)) * np.sqrt(cell.Z @ cell.gamma):
            # The true slope is 1, away from the zero that every interval's search tries.
            fit = ts.gls((y + cell.X[:, 1], cell.X), variance=cell.Z)
            slope = fit._hypothesis("x1 = 0")
            options = (DRAWS, len(covered), 1, False, (("sigma_one", False),), "normal")
            testers = (fit._plan(slope, Options(m, *options)).tester() for m in METHODS)
            low, high = np.transpose([tester.interval(0.05)[:2] for tester in testers])
            covered.append((low <= 1) & (high >= 1))
            widths.append((high - low) / (high - low)[0])
    print(METHODS, "cover", (100 * np.mean(covered, axis=0)).round(1), f"of {len(covered)}")
    print("median width over the uncorrected one", np.median(widths, axis=0).round(2), flush=True)


PARTS = (grid, regressors, two_groups, many_groups, estimators, defaults, departures, coverage)

if __name__ == "__main__":
    warnings.simplefilter("ignore", ts.TruesizeWarning)
    for part in PARTS:
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
