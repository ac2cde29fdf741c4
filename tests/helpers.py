"""Small problems and tools that many tests use."""

import contextlib
import functools
import time
import warnings
from pathlib import Path

import numpy as np
import pytest

import relframe as rf

ROOT = Path(__file__).parents[1]
U = rf.Normal(0, 1)
ROOT5 = 5**0.5
R_AND_S = {"R": rf.Normal(200, 20), "S": rf.Normal(150, 10)}


def r_minus_s(limit_state=lambda R, S: R - S, **options):
    """beta = sqrt(5)."""
    return rf.Problem(R_AND_S, limit_state, **options)


def standard(limit_state, **options):
    """A problem whose variables are the function's arguments, all standard normal."""
    names = limit_state.__code__.co_varnames[: limit_state.__code__.co_argcount]
    return rf.Problem(dict.fromkeys(names, U), limit_state, **options)


# Tests over the whole registry give these fewer cases
SLOW = ("two_stage_kriging", "kriging_is", "active_kriging", "kdrm", "aic", "bayesian")
SLOWEST = ("bayesian", "aic", "two_stage_kriging")  # and leave some of those to `pytest -m slow`


def slow(*values):
    """A case of a parametrised test that only `pytest -m slow` runs."""
    return pytest.param(*values, marks=pytest.mark.slow)


def quick(method):
    """Options that spare the slowest methods accuracy and rounds that a test does not need."""
    return {
        "bayesian": {"target_error": 0.2, "batch": 4},
        "active_kriging": {"target_error": 0.1, "batch": 3},
    }.get(method, {})


def counted(function):
    """The function, with the number of points that it has been given as `.points`."""

    @functools.wraps(function)
    def wrapper(**variables):
        wrapper.points += min(
            map(np.size, variables.values())
        )  # a list holds several numbers a point
        return function(**variables)

    wrapper.points = 0
    return wrapper


@contextlib.contextmanager
def unwarned():
    """For tests in which a ReliabilityWarning may or may not come, and is not the point."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rf.ReliabilityWarning)
        yield


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)
