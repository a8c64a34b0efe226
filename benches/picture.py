"""Draw docs/true-size.png: `python -m benches.picture`."""

from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import truesize as ts

REPS = 4_000
HYPOTHESES = {"One slope": "[IBM]value = 0", "All six slopes": "value = 0, capital = 0"}
TESTS = {
    "usual t or F test": ("#c0392b", "s", {"methods": "uncorrected"}),
    "bootstrap of normal errors": ("#e69f00", "^", {"methods": "auto", "resample": "normal"}),
    "truesize default": ("#0072b2", "o", {"methods": "auto"}),
}


def main():
    data = ts.datasets.grunfeld()
    data = data[data.firm.isin(["Chrysler", "IBM", "Westinghouse"])]
    fit = ts.sur("invest ~ value + capital", data, unit="firm", time="year", ar1=True)

    figure = Figure(figsize=(8, 3.7), dpi=110, layout="constrained")
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    for ax, (title, hypothesis) in zip(panels, HYPOTHESES.items(), strict=True):
        ax.axvline(5, color="0.5", linewidth=0.8, linestyle="--")
        for name, (color, marker, options) in TESTS.items():
            found = fit.stress(hypothesis, reps=REPS, draws=39, levels=0.05, **options).rejections
            percent = 100 * found.rate.to_numpy()
            print(title, name, percent.round(1), sep=": ")
            ax.plot(percent, found.scenario, marker, color=color, markersize=5, label=name)
        ax.set_title(title, fontsize="medium")
        ax.set_xlabel("True hypotheses rejected")
        ax.grid(axis="y", color="0.92")
        ax.spines[["top", "right"]].set_visible(False)
    right = panels[0].get_xlim()[1]
    panels[0].set(xticks=[5, *range(20, int(right), 20)], xlim=(0, right))
    panels[0].xaxis.set_major_formatter("{x:.0f}%")
    panels[0].invert_yaxis()
    figure.legend(handles=panels[0].lines[1:], frameon=False, loc="outside lower center", ncols=3)
    figure.suptitle("True size of a 5% test: three Grunfeld firms, 20 years, SUR with AR(1) errors")

    path = Path(__file__).parents[1] / "docs" / "true-size.png"
    figure.savefig(path)
    # A palette keeps the file small.
    Image.open(path).convert("RGB").quantize(128).save(path, optimize=True)


if __name__ == "__main__":
    main()
