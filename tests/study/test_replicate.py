import json
from importlib import import_module

import numpy as np
import pytest

import truesize as ts
from truesize._base.engine import Run
from truesize._replicate import EXPERIMENTS, Row, sur


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_every_name_leads_to_a_function(name):
    entry = EXPERIMENTS[name]
    assert callable(getattr(import_module(f"truesize._replicate.{entry.module}"), entry.function))


def test_bad_arguments_are_refused():
    with pytest.raises(ts.TruesizeError, match="Did you mean 'sur-1a'"):
        ts.replicate("sur1a")
    with pytest.raises(ts.TruesizeError, match="reps must be"):
        ts.replicate("sur-1a", reps=0)


def test_a_missing_figure_is_blank_null_and_nan():
    table = ts.Replication("Table", "Percent", ("T",), [Row((20,), None, 5.04, 4.96)], 100, 0)
    assert repr(table).splitlines()[-1].split() == ["20", "5.0", "5.0"]
    assert json.loads(table.to_json())["rows"][0]["published"] is None
    assert table.to_csv() == "T,published,as_published,default\n20,,5.04,4.96\n"
    assert np.isnan(table.frame.published[0])


def test_the_sur_table_has_every_published_cell():
    frame = ts.replicate("sur-2", reps=2).frame.set_index(["alpha", "sigma12", "T", "rho", "test"])
    assert frame.shape == (2 * 6 * 3 * 3 * 5, 3) and frame.index.is_unique
    assert frame.published[0.5, 0.5, 15, -0.8, "F"] == 39.8
    assert frame.notna().all(axis=None)


@pytest.mark.parametrize("table", [sur.TABLE_1A, sur.TABLE_1B, sur.TABLE_2], ids=lambda t: t.name)
def test_a_cell_of_each_sur_table_is_reproduced(table):
    cell = sur.Cell(alpha=0.5, sigma12=0.5, periods=20, rho=-0.5)
    *ours, default = sur.sizes(table, cell, Run(seed=0, count=1_500))
    np.testing.assert_allclose(ours, sur.published(table)[cell], atol=3)
    assert 3.5 < default < 7


def test_the_edgeworth_columns_match_where_the_correction_is_largest():
    # The critical values of (62) and (63) would take 4 to 7 points more off the rejections.
    cells = {
        cell: figures
        for cell, figures in sur.published(sur.TABLE_2).items()
        if (cell.periods, cell.rho) == (15, -0.8)
    }
    runs = [Run(seed=0, count=300, first=300 * index) for index in range(len(cells))]
    ours = np.mean([sur.sizes(sur.TABLE_2, *pair) for pair in zip(cells, runs, strict=True)], 0)
    theirs = np.mean(list(cells.values()), 0)
    plain, corrected = [0, 2], [1, 3]
    np.testing.assert_allclose(
        ours[plain] - ours[corrected], theirs[plain] - theirs[corrected], atol=1.5
    )
