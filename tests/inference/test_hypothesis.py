import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from truesize import TruesizeError
from truesize._inference import Names, read_hypothesis

ABC = Names(("y",) * 3, ("a", "b", "c"), system=False)
SYSTEM = Names(("U.K.", "U.K.", "US Steel", "US Steel"), ("x", "z", "x", "w"), system=True)


def augmented(text, names=ABC, imposed=None):
    read = read_hypothesis(text, names, imposed and read_hypothesis(imposed, names))
    return np.column_stack([read.H, read.h]).tolist()


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("a = -1", [[1, 0, 0, -1]]),
        ("a == 1e-3", [[1, 0, 0, 1e-3]]),
        ("a", [[1, 0, 0, 0]]),
        ("a = b = 1 - c", [[1, 0, 1, 1], [0, 1, 1, 1]]),
        ("2*(a - b)/4 + -c*3 = .5; B = 0,", [[0.5, -0.5, -3, 0.5], [0, 1, 0, 0]]),
        (["a = 0", "b = 1"], [[1, 0, 0, 0], [0, 1, 0, 1]]),
        (([0, 1, 0], 2), [[0, 1, 0, 2]]),
        ("a = 0, a + 1e-14*b = 0", [[1, 0, 0, 0], [1, 1e-14, 0, 0]]),
    ],
)
def test_reads_restrictions(text, rows):
    assert augmented(text) == rows


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("[U.K.]x = [US Steel]x", [[1, 0, -1, 0, 0]]),
        ("[`US Steel`] `w` = 2", [[0, 0, 0, 1, 2]]),
        ("x = 1", [[1, 0, 0, 0, 1], [0, 0, 1, 0, 1]]),
        ("z = w = 0", [[0, 1, 0, 0, 0], [0, 0, 0, 1, 0]]),
        ("x = [U.K.]x", [[-1, 0, 1, 0, 0]]),
    ],
)
def test_reads_system_restrictions(text, rows):
    assert augmented(text, SYSTEM) == rows


@pytest.mark.parametrize(
    "term",
    ["GDP growth", "U.K.", "año", "lambda", "log(x)", "I(a / b)", "C(g)[T.b c]", "x:z", "(u + v)"],
)
def test_unusual_names_work_with_and_without_backticks(term):
    names = Names(("y",) * 3, ("x", term, "a"), system=False)
    assert augmented(f"2*{term} - x = 1", names) == [[-1, 2, 0, 1]]
    assert augmented(f"2*`{term}` - x = 1", names) == [[-1, 2, 0, 1]]


def test_a_name_that_looks_like_arithmetic_needs_backticks():
    names = Names(("y",) * 4, ("a", "b", "a-b", "2"), system=False)
    assert augmented("a-b = 2", names) == [[1, -1, 0, 0, 2]]
    assert augmented("`a-b` = `2`", names) == [[0, 0, 1, -1, 0]]


def test_a_redundant_restriction_is_dropped_with_a_note():
    read = read_hypothesis("a = b, b = c + 0.1, a = c + 0.1", ABC)
    assert len(read.h) == 2
    assert read.notes == ("Left out as redundant: a - c = 0.1.",)
    assert augmented("a = b, c = 0", imposed="2*a = 2*b") == [[0, 0, 1, 0]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a = 1, a = 2", "contradicts"),
        ("a = 1e-12, a = 2e-12", "contradicts"),
        ("1 = 2", "contradicts"),
        ("a = a", "restricts no coefficient"),
        ("a * b = 0", "not linear"),
        ("a / 0 = 1", "divides by zero"),
        ("a > 0", "one-sided"),
        ("aa = 0", "Did you mean 'a'"),
        ("(a = 0", "never closed"),
        ("", "missing"),
        ("a = 1e999", "too large"),
        ("(" * 60 + "a" + ")" * 60, "nest"),
        ("a + " * 60_000 + "a", "limit"),
        ((np.ones((1, 2)), 0), "a column for each"),
        ((np.ones((1, 3)), [0, 0]), "shape"),
        (None, "as text"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_refusals_name_the_cause(text, message):
    with pytest.raises(TruesizeError, match=message):
        read_hypothesis(text, ABC)


def test_a_term_missing_from_an_equation_is_named():
    with pytest.raises(TruesizeError, match="'US Steel' has no term 'z'"):
        read_hypothesis("x = z", SYSTEM)


@settings(max_examples=1000)
@given(st.lists(st.sampled_from([*"xzw[]()`=+-*/^,.:e10 <", "U.K.", "[US Steel]", "1e308"])))
def test_any_text_gives_independent_restrictions_or_a_clear_error(pieces):
    try:
        read = read_hypothesis("".join(pieces), SYSTEM)
    except TruesizeError as error:
        assert str(error).endswith((".", "?"))
    else:
        assert np.isfinite(read.H).all()
        assert read.H.any(axis=1).all()
