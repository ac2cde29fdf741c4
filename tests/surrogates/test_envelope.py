import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

from relframe.surrogates.emulator import Emulator
from relframe.surrogates.envelope import Envelope
from relframe.surrogates.modes import FREEDOM, SHAPES, Sorter

LEVEL = np.zeros(1)


def fitted(x, y):
    emulator = Emulator({"u": lambda u: u})
    emulator.fit(x, y, LEVEL)
    return emulator


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.sampled_from([1, -1]), st.sampled_from([1e-9, 1, 1e8]))
def test_two_planes_are_told_apart_and_followed_far_out(seed, sign, unit):
    rng = np.random.default_rng(seed)
    x, new = 1.5 * rng.standard_normal((40, 3)), 2.5 * rng.standard_normal((200, 3))
    first, second = np.linalg.qr(rng.standard_normal((3, 3)))[0][:2]

    def response(u):
        return sign * unit * np.minimum(3 - u @ first, 3.2 - 2 * u @ second)

    emulator = fitted(x, response(x))
    assert emulator.value(new) == approx(response(new), abs=0.02 * unit)
    assert len(emulator.modes(sign)) == 2 and not emulator.modes(-sign)


@pytest.mark.parametrize(
    "response",
    [
        lambda a, b: 3 - a + 0.2 * b**2,
        lambda a, b: np.exp(0.5 * a) - b,
        lambda a, b: 3 - a + 0.5 * np.sin(2 * b),
        lambda a, b: 3 - a + 0.05 * np.sin(1e4 * (a + b * b)),  # as good as noise
    ],
)
def test_a_response_without_a_kink_stays_whole(response):
    x = 1.5 * np.random.default_rng(0).standard_normal((40, 2))
    assert not isinstance(fitted(x, response(*x.T)).kriging, Envelope)


def test_a_modes_evidence_is_a_student_t_density():
    rng = np.random.default_rng(0)
    x, y = rng.standard_normal((6, 2)), rng.standard_normal(6)
    mode = Sorter(x, y).modes(np.zeros(6, int))[0]
    covariance = mode.shape.covariance(x, x) + mode.shape.noise**2 * np.eye(6)
    weights = [(min(s.curvature, 0.05) / max(s.curvature, 0.05)) ** 0.5 for s in SHAPES]
    prior = weights[SHAPES.index(mode.shape)] / sum(weights)
    density = stats.multivariate_t(np.zeros(6), covariance, df=FREEDOM).logpdf(y)
    assert mode.evidence == approx(density + np.log(prior))


def test_no_doubt_is_left_at_an_evaluated_point():
    x = 1.5 * np.random.default_rng(0).standard_normal((20, 3))
    x[0] = 0, 5, 0
    y = 3 - x[:, 0]
    y[0] -= 2  # the one point of a mode that is otherwise unknown
    emulator = fitted(x, y)
    assert sorted(map(len, emulator.modes(1))) == [1, 19]
    assert emulator.predict(x)[1].max() < 1e-3 < emulator.predict(2 * x[:1])[1][0]


@pytest.mark.parametrize("far", [80, 1e5])
def test_inputs_far_out_in_a_heavy_tail(far):
    x = np.random.default_rng(0).standard_normal((150, 2))
    x[:100] = (far * x[:100]).clip(-1e4, 1e4)
    y = np.minimum(3 - x[:, 0], 4 + 2 * x[:, 1])
    assert fitted(x, y).value(x) == approx(y, abs=0.1 * np.ptp(y))
