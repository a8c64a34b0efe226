"""Draw docs/true-size.png: `python -m benches.picture`."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import truesize as ts

REPS = 5_000
RHOS = np.arange(-4, 5) / 5
HYPOTHESES = {"One slope": "[IBM]value = 0", "All six slopes": "value = 0, capital = 0"}
TESTS = {
    "usual t or F test": ("#c0392b", "s", {"methods": "uncorrected"}),
    "published Edgeworth correction": (
        "#e69f00",
        "^",
        {"methods": "edgeworth", "as_published": True},
    ),
    "truesize default": ("#0072b2", "o", {"methods": "auto"}),
}


def main():
    data = ts.datasets.grunfeld()
    data = data[data.firm.isin(["Chrysler", "IBM", "Westinghouse"])]
    fit = ts.sur("invest ~ value + capital", data, unit="firm", time="year", ar1=True)
    grid = [{"rho": rho} for rho in RHOS]

    figure = Figure(figsize=(8, 3.5), dpi=110, layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for ax, (title, hypothesis) in zip(panels, HYPOTHESES.items(), strict=True):
        ax.axhline(5, color="0.5", linewidth=0.8, linestyle="--")
        for name, (color, marker, options) in TESTS.items():
            study = fit.true_size(hypothesis, reps=REPS, truth=grid, levels=0.05, **options)
            percent = 100 * study.rejections.rate.to_numpy()
            print(title, name, percent.round(1), sep=": ")
            ax.plot(RHOS, percent, color=color, marker=marker, markersize=4, label=name)
        ax.set_title(title, fontsize="medium")
        ax.set(xlabel="True autocorrelation of the errors", xticks=RHOS[::2])
        ax.spines[["top", "right"]].set_visible(False)
    top = panels[0].get_ylim()[1]
    panels[0].set_yticks([0, 5, *range(20, int(top), 20)])
    panels[0].set(ylabel="True hypotheses rejected", ylim=(0, top))
    panels[0].yaxis.set_major_formatter("{x:.0f}%")
    panels[0].legend(frameon=False, loc="upper left")
    figure.suptitle("True size of a 5% test: three Grunfeld firms, 20 years, SUR with AR(1) errors")

    path = Path(__file__).parents[1] / "docs" / "true-size.png"
    figure.savefig(path)
    # A palette keeps the file small.
    Image.open(path).convert("RGB").quantize(128).save(path, optimize=True)


if __name__ == "__main__":
    main()
