"""Lists, arrays, shared runs, and the ways of stating a problem."""

import numpy as np
import pytest
from catalogue.design import LEAST_SUM, fan, three_constraints
from catalogue.trusses import WARREN
from helpers import U, unwarned
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import special

import relframe as rf


def test_lists_of_design_variables_and_arrays_of_responses(tmp_path):
    problem = rf.Problem(
        {"R": [rf.Design(8, (0, 10), std=0.6)] * 3, "t": rf.Design(8, (0, 10)), "u": U},
        lambda R, t, u: {"stress": R - 0.8 * u, "sag": t - u},
    )
    result = rf.optimize(
        problem,
        lambda R, t: R.sum() + t,
        beta={"stress[1]": 4, "stress": 3, "sag": 2},
        constraints={"least": lambda R: R - [0, 0, 5]},
    )
    assert result.design["R"] == approx([3, 4, 5], abs=2e-3) and result.std["R"] == approx(
        [0.6] * 3
    )
    assert result.active == ("stress[0]", "stress[1]", "sag", "least[2]")
    result.save(tmp_path / "design.json")
    loaded = rf.load(tmp_path / "design.json")
    assert loaded.flat_design == result.flat_design and str(loaded) == str(result)
    assert rf.analyze(problem.at(loaded), response="stress[2]").beta == approx(5, abs=2e-3)
    listed = rf.optimize(problem, lambda R: R.sum(), beta={"stress": [1, 2, 3], "sag": None})
    assert listed.design["R"] == approx([1, 2, 3], abs=2e-3)


def test_the_runs_hardly_grow_with_the_responses():
    few, many = (rf.optimize(fan(count), lambda a, b: a + b, beta=3) for count in (21, 211))
    # The margin at 45 degrees is active: (a + b) / sqrt(2) - 4 = 3 * 0.2
    assert [few.objective, many.objective] == approx([4.6 * 2**0.5] * 2, abs=1e-3)
    assert many.n_evals < 2 * few.n_evals < 600


def test_the_warren_truss_to_first_order():
    result = rf.optimize(WARREN.problem(), WARREN.mass, beta=3)
    assert result.n_evals <= 4000
    optimum = WARREN.problem().at(result)
    with unwarned():
        betas = [rf.analyze(optimum, response=name).beta for name in ("stress[0]", "sag")]
    assert betas == approx([3, 3], abs=0.003)


@pytest.mark.parametrize("method", ["sora", "auto"])
@settings(max_examples=2)
@given(powers=st.tuples(*[st.integers(-9, 9)] * 4), order=st.permutations(["g1", "g2", "g3"]))
def test_no_unit_or_order_changes_the_optimum(method, powers, order):
    unit, *scales = 10.0 ** np.array(powers)

    def model(x2, x1):
        margins = three_constraints(x1 / unit, x2)
        return {name: scale * margins[name] for name, scale in zip(order, scales, strict=True)}

    variables = {
        "x2": rf.Design(5, (0, 10), 0.3),
        "x1": rf.Design(5 * unit, (0, 10 * unit), 0.3 * unit),
    }
    result = rf.optimize(
        rf.Problem(variables, model), lambda x1, x2: x1 / unit + x2, beta=3, method=method, seed=0
    )
    right, error = (LEAST_SUM.exact, 0.015) if method == "auto" else (LEAST_SUM.first_order, 1e-3)
    assert [result.design["x1"] / unit, result.design["x2"]] == approx(right, abs=error)


@pytest.mark.parametrize("method", ["sora", "auto"])
@pytest.mark.parametrize(
    ("variables", "model", "options", "right"),
    [
        ({"b": rf.Conditional(lambda d: rf.Normal(d, 0.1 * d))}, lambda b: b - 3, {}, 3 / 0.7),
        (
            {"a": U, "b": U},
            lambda d, a, b: d - a - b,
            {"copulas": [rf.Copula("gaussian", ["a", "b"], tau=1 / 3)]},  # a correlation of 1/2
            3 * 3**0.5,
        ),
        (
            {"E": rf.Field(U, [0, 1], length=1)},
            lambda d, E: d - E.sum(axis=0),
            {},
            3 * (2 + 2 / np.e) ** 0.5,
        ),
    ],
    ids=["conditional", "copula", "field"],
)
def test_ways_of_stating_the_uncertainty(method, variables, model, options, right):
    problem = rf.Problem({"d": rf.Design(8, (1, 20))} | variables, model, **options)
    result = rf.optimize(problem, lambda d: d, beta=3, method=method, seed=0)
    assert result.objective == approx(right, rel=4e-3)


def test_a_design_variable_with_truncated_scatter():
    problem = rf.Problem({"R": rf.Design(8, (3, 10), std=1, lower=2)}, lambda R: R - 2.1)
    mean = rf.optimize(problem, lambda R: R, beta=3).objective
    below = special.ndtr(np.array([2.1, 2]) - mean)
    assert (below[0] - below[1]) / (1 - below[1]) == approx(special.ndtr(-3), rel=0.01)


def test_a_design_at_which_the_model_is_invalid_is_backed_away_from():
    problem = rf.Problem(
        {"d": rf.Design(19, (-100, 20)), "u": U},
        lambda d, u: np.log(d / 12) + 0.03 - 0.01 * u if d > 11.9 else np.nan,
    )
    with pytest.warns(rf.ReliabilityWarning, match="invalid"):
        assert rf.optimize(problem, lambda d: d, beta=3).objective == approx(12, abs=2e-3)
