"""Each way of stating a problem, by each kind of method, against its pf by quadrature."""

import pytest
from catalogue.modelling import CASES
from helpers import unwarned
from pytest import approx
from scipy import special

import relframe as rf


def agrees(result, pf):
    """Within the interval, widened to 3.5 standard errors since there are so many cases."""
    low, high = result.interval
    return result.converged and abs(result.pf - pf) <= 0.9 * (high - low)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("method", ["auto", "importance"])
def test_default_options(name, method):
    assert agrees(rf.analyze(CASES[name].problem, method, seed=0), CASES[name].pf)


@pytest.mark.parametrize("name", CASES)
def test_subset_simulation(name):
    result = rf.analyze(CASES[name].problem, "subset", target_cov=0.25, seed=0)
    assert agrees(result, CASES[name].pf)


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if case.pf > 3e-4])
def test_monte_carlo(name):
    result = rf.analyze(CASES[name].problem, "mcs", target_cov=0.15, seed=0)
    assert agrees(result, CASES[name].pf)


@pytest.mark.parametrize("name", [n for n in CASES if CASES[n].problem.transform.is_continuous])
def test_form_comes_close(name):
    with unwarned():
        result = rf.analyze(CASES[name].problem)
    assert result.converged and result.beta == approx(-special.ndtri(CASES[name].pf), abs=0.2)


def test_form_is_refused_with_advice_for_a_discrete_variable():
    with pytest.raises(rf.InputError, match=r"bolts.*(auto|subset|mcs)"):
        rf.analyze(CASES["bolted joint"].problem)
