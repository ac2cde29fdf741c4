import itertools

import numpy as np
import pytest
from helpers import U, counted
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import relframe as rf
from relframe.model.system import build_system

NAMES = "abcde"
STATES = np.array(list(itertools.product([False, True], repeat=5)))
CUT_SETS = st.lists(st.lists(st.sampled_from(NAMES), min_size=1), min_size=1, max_size=5)


def fails(stated, state):
    if isinstance(stated, int):
        return state.sum() >= stated
    return any(all(state[NAMES.index(name)] for name in cut) for cut in stated)


@given(CUT_SETS | st.integers(1, 5), st.integers(0, 1000))
def test_a_system_and_its_dual_against_every_state(stated, seed):
    rng, system = np.random.default_rng(seed), build_system(stated, NAMES)
    failed = np.array([fails(stated, state) for state in STATES])
    values = np.where(STATES, -1, 1) * rng.uniform(0.1, 9, STATES.shape)
    p = 10 ** rng.uniform(-12, 0, 5)
    for one, truth in ((system, failed), (system.dual, ~failed[::-1])):
        g = one.join(values)
        assert ((g <= 0) == truth).all() and (one.dual.join(-values) == -g).all()
        assert (values[np.arange(32), one.governing(values)] == g).all()
        assert (np.any([STATES[:, cut].all(axis=1) for cut in one.cut_sets], axis=0) == truth).all()
        exact = np.where(STATES, p, 1 - p).prod(axis=1)[truth].sum()
        assert one.probability(np.array([p, p])) == approx([exact] * 2, rel=1e-9, abs=0)


@pytest.mark.parametrize("stated", ["series", "parallel", 2, [["a"], ["b", "c"]]])
def test_an_invalid_response_is_never_taken_as_safe(stated):
    system, values = build_system(stated, "abc"), np.array([1, 2, np.nan])
    assert np.isnan(system.join(values)) and system.governing(values) == 2


def test_series_and_parallel_are_known_however_they_are_spelt():
    assert build_system([["a"], ["b"], ["a", "b"]], "ab").is_series
    assert build_system([["b", "a"]], "ab").is_parallel and build_system(2, "ab").is_parallel
    assert not build_system([["a"]], "ab").is_series


def test_a_thousand_members_in_overlapping_pairs():
    names = [f"g[{i}]" for i in range(1000)]
    system = build_system([[i, i + 1] for i in range(999)], names)
    assert system.probability(np.full(1000, 1e-6)) == approx(999e-12, rel=1e-5, abs=0)


@pytest.mark.parametrize(
    ("system", "complaint", "runs"),
    [
        ([["a", "B"]], "response in a cut set 'B'. Did you mean 'b'", 1),
        (3, "the model gives 2", 1),
        (0, "at least 1", 0),
        (True, "list of cut sets", 0),
        (["a", "b"], "list of cut sets", 0),
        ([["a"], []], "none of them empty", 0),
        ([["a", 1.5]], "names of responses", 0),
    ],
)
def test_a_bad_system_is_refused_as_soon_as_it_can_be_known(system, complaint, runs):
    model = counted(lambda x: {"a": x, "b": -x})
    with pytest.raises(rf.InputError, match=complaint):
        rf.analyze(rf.Problem({"x": U}, model, system=system), "mcs")
    assert model.points == runs
