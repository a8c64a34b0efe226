"""Random tables come back from random files, and damaged input raises only our own error.

Each test runs its first seeds. TRUESIZE_SEEDS=100 runs a hundred times as many.
"""

import contextlib
import csv
import gzip
import io
import os
import random

import numpy as np
import openpyxl
import pandas as pd
import pytest
from every_family import FAMILIES, sample_data
from numpy.testing import assert_array_equal

import truesize as ts
from truesize._input.data import single_sample
from truesize._input.files import clean

SCALE = int(os.environ.get("TRUESIZE_SEEDS", "1"))
pytestmark = pytest.mark.filterwarnings("error", "ignore::truesize.TruesizeWarning")


def each_seed(check, count):
    """The results of `check`, which is given a seeded generator. A failure names its seed."""
    results = []
    for seed in range(count * SCALE):
        try:
            results.append(check(random.Random(seed)))
        except Exception as error:
            raise AssertionError(f"seed {seed}") from error
    return results


def outcome(job, *arguments):
    with contextlib.suppress(ts.TruesizeError):
        return job(*arguments)


def month(i):
    return pd.Timestamp(1990 + i // 12, i % 12 + 1, 1)


def day(i):
    return pd.Timestamp(2019, 12, 1) + pd.Timedelta(days=i)


PERIODS = [
    lambda i: f"{1950 + i}",
    lambda i: f"YR{1950 + i}",
    lambda i: f"{1950 + i}-{(1951 + i) % 100:02}",
    lambda i: f"FY{1950 + i}/{1951 + i}",
    lambda i: f"{day(7 * i):%Y-%m-%d}/{day(7 * i + 6):%Y-%m-%d}",
    *(lambda i, s=s: f"{1990 + i // 4}{s}{i % 4 + 1}" for s in ("Q", "-Q", " q", ":", ".", "")),
    *(
        lambda i, f=f: f"{month(i):{f}}"
        for f in ("%Y-%m", "%Y.%m", "%Y%m", "%b %Y", "%m/%Y", "%Ym%m")
    ),
    *(lambda i, f=f: f"{day(i):{f}}" for f in ("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d %B %Y")),
]
NAMES = [
    ["Oslo", "São Paulo", "Washington, DC"],
    ["NA", "US", "ZA"],
    ["01", "001", "2"],
    ['5" pipe', "a;b", "Total"],
]
TITLES = ["Output by region", "# made 2020-01-01, version 2", "Source: a survey, second round"]
NOTES = ["Notes:", "Source: a survey, second round, 2019", "Figures are rounded"]


def random_table(rng, most=20):
    """The text of each cell with a point for the decimal mark, and what it stands for."""
    periods, start, spell = rng.randint(5, most), rng.randint(0, 60), rng.choice(PERIODS)
    keys = [(unit, t) for unit in rng.choice(NAMES) for t in range(periods)]
    rng.shuffle(keys) if rng.random() < 0.5 else None
    columns = {"unit": [unit for unit, _ in keys], "t": [spell(start + t) for _, t in keys]}
    for name in "yx":
        scale, decimals = 10 ** rng.randint(0, 6), rng.randint(0, 4)
        columns[name] = [round(rng.gauss(0, 3) * scale, decimals) for _ in keys]
    return pd.DataFrame(columns), np.array([t for _, t in keys])


def random_rows(rng, table, mark):
    style = rng.choice(["{}", "{}", "{:,}", "{:.12e}", "{:+}"])
    rows = [list(table.columns)]
    for unit, t, *figures in table.itertuples(index=False):
        texts = (style.format(x) for x in figures)
        swap = str.maketrans(".,", ",.") if mark == "," else {}
        rows.append([unit, t, *(text.translate(swap) for text in texts)])
    if rng.random() < 0.3:
        rows.append(
            ["Grand total", "", *(f"{table[c].sum():.4f}".replace(".", mark) for c in "yx")]
        )
    if rng.random() < 0.2:
        rows.insert(1, ["name", "period", "tons", "dollars"])
    for _ in range(rng.choice([0, 0, 2])):
        rows.insert(rng.randint(2, len(rows)), [])
    if rng.random() < 0.3:
        rows = [[rng.choice(TITLES)], *[[]] * rng.randint(0, 1), *rows]
    if rng.random() < 0.3:
        rows += [*[[]] * rng.randint(0, 1), *([note] for note in rng.sample(NOTES, 2))]
    return rows


def random_file(rng, table):
    mark = rng.choice("..,")
    rows = random_rows(rng, table, mark)
    if rng.random() < 0.1:
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(file := io.BytesIO())
        return file.getvalue()
    csv.writer(
        text := io.StringIO(),
        delimiter=rng.choice(",;\t| "),
        quoting=rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        lineterminator=rng.choice(["\n", "\r\n", "\r"]),
    ).writerows(rows)
    content = text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    return gzip.compress(content, mtime=0) if rng.random() < 0.1 else content


def test_a_table_comes_back_or_is_refused():
    def stacked(content):
        return single_sample(
            "y ~ x", ts.read(io.BytesIO(content)), unit="unit", time="t", serial=True
        )

    def check(rng):
        table, periods = random_table(rng)
        if (sample := outcome(stacked, random_file(rng, table))) is None:
            return False
        expected = table.assign(t=periods).sort_values(["unit", "t"])
        assert_array_equal(sample.units, expected.unit)
        assert_array_equal(sample.equations[0].y, expected.y)
        assert_array_equal(sample.equations[0].X[:, 1], expected.x)
        return True

    assert np.mean(each_seed(check, 100)) > 0.85


def mutated(rng, text, pieces):
    for _ in range(rng.randint(1, 3)):
        start = rng.randrange(len(text) + 1)
        stop = start + rng.choice([0, 0, 1, 1, 5, 40])
        text = text[:start] + rng.choice([text[:0], text[start:stop] * 2, *pieces]) + text[stop:]
    return text


BYTES = [
    *(bytes([b]) for b in b'\0\xff\n\r",;#-.0 e'),
    b"\n\n",
    b"Total",
    b"9" * 400,
    b"NA",
    b"1e999",
]


def test_a_damaged_file_raises_nothing_else():
    def check(rng):
        table, _ = random_table(rng, 6)
        kind, file = rng.choice(["to_parquet", "to_stata", *[None] * 6]), io.BytesIO()
        getattr(table, kind)(file) if kind else file.write(random_file(rng, table))
        frame = outcome(ts.read, io.BytesIO(mutated(rng, file.getvalue(), BYTES)))
        return outcome(lambda: single_sample("y ~ lag(x)", frame, unit="unit", time="t")) is None

    assert 0 < np.mean(each_seed(check, 100)) < 1


CELLS = [
    "",
    "NA",
    "007",
    "7.10",
    "1e5",
    "Total",
    "true",
    "9007199254740993",
    "1,5",
    " 3",
    '"',
    "-",
    "inf",
]


def test_the_quick_reader_agrees_with_the_general_one(monkeypatch):
    monkeypatch.setattr(clean, "SAMPLE_ROWS", 8)
    makers = [
        lambda rng: str(rng.randint(0, 9)),
        lambda rng: str(rng.randint(-999, 999)),
        lambda rng: rng.choice(["7.1", "7.2", "8.5"]),
        lambda rng: repr(rng.gauss(0, 1)),
        lambda rng: rng.choice(["north", "south", '"a,b"']),
        lambda rng: f"{day(rng.randint(0, 99)):%Y-%m-%d}",
    ]

    def check(rng):
        chosen, separator = rng.choices(makers, k=3), rng.choice(",;\t")
        rows = [[make(rng) for make in chosen] for _ in range(60)]
        for _ in range(rng.randint(0, 2)):
            rng.choice(rows)[rng.randrange(3)] = rng.choice(CELLS)
        if rng.random() < 0.2:
            rows[rng.randrange(60)] = rng.choice([[], [""] * 3, ["1", "2"], ["1"] * 4, list("abc")])
        lines = map(separator.join, [list("abc"), *rows, *[[]] * rng.randint(0, 3)])
        content, frames = rng.choice(["\n", "\r\n"]).join(lines).encode(), []
        for smallest in (10**9, 0):
            monkeypatch.setattr(clean, "SMALLEST", smallest)
            frames.append(outcome(ts.read, io.BytesIO(content)))
        if frames[0] is None:
            assert frames[1] is None
        else:
            pd.testing.assert_frame_equal(*frames, check_dtype=False, check_exact=True)
        return clean.read_clean(content, "a") is not None

    assert np.mean(each_seed(check, 60)) > 0.4


SIGNS = [
    *"+-*/:^~=(),[]`'.0 é",
    "**",
    "lag(",
    "C(",
    "I(",
    "log(",
    "1e308",
    "1e-320",
    "x",
    "[y]",
    "9" * 30,
]
TERMS = ["x + z", "x * C(unit) + lag(z, 2)", "I(x / (z > 0)) + log(abs(x)):z", "(x + z + w)**2 - 1"]
HYPOTHESES = [
    "x = 0",
    "2 * x - z / 3 = 1, z = 0",
    "x = z = 0",
    "[y]x + [y]z = 1",
    "x * z = 1",
    "1e308 * x = 0",
]


@pytest.mark.parametrize("family", FAMILIES)
def test_damaged_formulas_and_hypotheses_raise_nothing_else(family):
    data, fit = sample_data(), FAMILIES[family]
    fitted = fit(data)

    def check(rng):
        outcome(fit, data, mutated(rng, rng.choice(TERMS), SIGNS))
        hypothesis = mutated(rng, rng.choice(HYPOTHESES), SIGNS)
        result = outcome(lambda: fitted.test(hypothesis, method="uncorrected"))
        assert result is None or 0 <= result.pvalue <= 1

    each_seed(check, 20)
