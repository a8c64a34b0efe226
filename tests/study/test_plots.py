import numpy as np
import pytest
from mean_model import MeanFit
from scipy import stats

import truesize as ts

matplotlib = pytest.importorskip("matplotlib")
matplotlib.use("Agg")
pyplot = pytest.importorskip("matplotlib.pyplot")


@pytest.fixture(scope="module")
def study():
    yield MeanFit().power("mean = $0_$", effects=[1, -1])
    pyplot.close("all")


def curve(ax, label):
    return next(line for line in ax.lines if line.get_label() == label).get_data()


def test_size_plot_shows_the_rates_and_the_band(study):
    ax = study.plot("size")
    ax.figure.canvas.draw()
    levels, sizes = curve(ax, "normal")
    expected = study.rejections.query("method == 'normal' and effect == 0")
    np.testing.assert_array_equal(sizes[np.isin(levels, study.levels)], expected.rate)
    corners = ax.collections[0].get_paths()[0].vertices
    margin = stats.kstwobign.isf(0.05) / 100
    np.testing.assert_allclose(abs(corners[:, 1] - corners[:, 0]), margin, rtol=1e-3)


@pytest.mark.parametrize("column", ["rate", "size_adjusted"])
def test_power_curves_run_from_left_to_right(study, column):
    effects, power = curve(study.plot(level=0.1, size_adjusted=column != "rate"), "normal")
    expected = study.rejections.query("method == 'normal' and level == 0.1").sort_values("effect")
    assert (list(effects), list(power)) == ([-1, 0, 1], list(expected[column]))


def test_histogram_follows_the_reference_law(study):
    ax = study.plot("distribution")
    heights, edges, _ = ax.patches[0].get_data()
    density = np.interp((edges[1:] + edges[:-1]) / 2, *curve(ax, "t(5)"))
    np.testing.assert_allclose(heights, density, atol=0.05)


def test_a_grid_has_a_panel_for_each_truth():
    grid = MeanFit().true_size("mean = 0", reps=50, truth=[{"scale": s} for s in range(1, 6)])
    assert [ax.get_title() for ax in grid.plot()] == [f"scale = {s}" for s in range(1, 6)]
    with pytest.raises(ts.TruesizeError, match="5 matplotlib Axes"):
        grid.plot(ax=pyplot.gca())
    with pytest.raises(ts.TruesizeError, match="no power curve"):
        grid.plot("power")
