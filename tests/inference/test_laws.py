import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from truesize._inference import CORRECTIONS, Reference, Terms, corrected_law

terms = st.builds(
    Terms,
    restrictions=st.integers(1, 6),
    df=st.integers(5, 200),
    periods=st.integers(10, 60),
    xi1=st.floats(-40, 200),
    xi2=st.floats(0, 200),
    equations=st.integers(1, 4),
)


def test_reference_laws_agree_with_scipy():
    assert Reference(1, 7).critical(0.05) == pytest.approx(stats.t.isf(0.025, 7), rel=1e-12)
    assert Reference(3, 7).critical(1e-9) == pytest.approx(stats.f.isf(1e-9, 3, 7), rel=1e-6)
    assert Reference(1).pvalue(2.0) == pytest.approx(2 * stats.norm.sf(2), rel=1e-12)
    assert Reference(3).pvalue(2.0) == pytest.approx(stats.chi2.sf(6, 3), rel=1e-12)


def test_expansion_pvalues_follow_the_printed_expansions():
    def tail(method, m, magnitude):
        made = Terms(m, 34, 20, xi1=6.0, xi2=9.0)
        return corrected_law(method, made).expansion_pvalue(magnitude)

    t, p1, p2 = 2.1, 6 - 1 / 2, 9 / 3 - 1 / 2
    normal = stats.norm.sf(t) + (p1 + 0.5 + (p2 + 0.5) * t**2) * t * stats.norm.pdf(t) / 40
    student = stats.t.sf(t, 34) + (p1 + p2 * t**2) * t * stats.t.pdf(t, 34) / 40
    assert tail("edgeworth-asymptotic", 1, t) == pytest.approx(2 * normal)
    assert tail("edgeworth", 1, t) == pytest.approx(2 * student)
    F, q1, q2 = 3.0, 6 / 4 + 1, 9 / 6 - 2
    chi2 = stats.chi2.sf(4 * F, 4) + (6 + 9 / 6 * 4 * F) * F * stats.chi2.pdf(4 * F, 4) / 20
    fisher = stats.f.sf(F, 4, 34) + (q1 + q2 * F) * F * stats.f.pdf(F, 4, 34) / 20
    assert tail("edgeworth-asymptotic", 4, F) == pytest.approx(chi2)
    assert tail("edgeworth", 4, F) == pytest.approx(fisher)


@pytest.mark.parametrize("m", [1, 4])
def test_corrections_follow_the_printed_rules(m):
    made = Terms(m, 34, 20, xi1=6.0, xi2=9.0, equations=2)
    q1, q2 = 6 / m + (m - 2) / 4, 9 / (m + 2) - m / 4
    if m == 1:
        x, z = stats.t.isf(0.025, 34), stats.norm.isf(0.025)
        edgeworth, asymptotic = x * (1 + (q1 + q2 * x * x) / 40), z * (1 + (6 + 3 * z * z) / 40)
        folded = 2 * stats.t.sf(1.5 - (q1 + q2 * 2.25) * 1.5 / 40, 34)
    else:
        x, z = stats.f.isf(0.05, m, 34), stats.chi2.isf(0.05, m)
        edgeworth = x * (1 + (q1 + q2 * x) / 20)
        asymptotic = z * (1 + (6 / m + 9 * z / (m * (m + 2))) / 20) / m
        folded = stats.f.sf(1.5 - (q1 + q2 * 1.5) * 1.5 / 20, m, 34)
    assert corrected_law("edgeworth", made).critical(0.05) == pytest.approx(edgeworth)
    assert corrected_law("edgeworth-asymptotic", made).critical(0.05) == pytest.approx(asymptotic)
    assert corrected_law("cornish-fisher", made).pvalue(1.5) == pytest.approx(folded)


@pytest.mark.parametrize("method", CORRECTIONS)
@given(made=terms)
def test_pvalues_fall_to_zero_and_agree_with_critical_values(method, made):
    law = corrected_law(method, made)
    pvalues = law.pvalue(np.append(0, np.geomspace(1e-3, 1e100, 2000)))
    assert pvalues[0] == 1
    assert (np.diff(pvalues) <= 1e-14).all()
    assert pvalues[-1] < 1e-6
    for alpha in (0.01, 0.1):
        critical = law.critical(alpha)
        assert law.pvalue(critical * (1 + 1e-9)) <= alpha < law.pvalue(critical * (1 - 1e-9))
