import numpy as np
from pytest import approx

from relframe.surrogates.calibration import Calibration

LEVEL = np.zeros(1)


def after(error, value):
    """Thirty predictions with a deviation of 1."""
    calibration, ones = Calibration(), np.ones(30)
    calibration.record(error * ones, value * ones, (value - error) * ones, LEVEL)
    return calibration


def test_the_factor_follows_the_errors_but_never_shrinks_the_deviation():
    assert after(4, value=1).factor == approx(4, rel=0.11)
    assert after(0.01, value=1).factor == 1


def test_an_error_far_from_the_level_is_passed_over():
    assert after(10, value=1).was_far_off and not after(10, value=100).was_far_off
