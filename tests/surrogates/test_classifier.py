import numpy as np
import pytest

from relframe.surrogates.classifier import Classifier


@pytest.mark.parametrize("side", [1, -1])
def test_two_modes_are_learnt_from_signs_alone(side):
    rng = np.random.default_rng(0)
    u, new = 1.5 * rng.standard_normal((2, 600, 4))

    def margin(u):
        return side * np.minimum(2 - u[:, :1], 2 + u[:, 1:2] + u[:, 2:3])

    classifier = Classifier({"u": lambda u: u}, side)
    classifier.fit(u, 7 + margin(u) * np.exp(5 * rng.standard_normal((600, 1))), np.array([7.0]))
    assert np.mean((classifier.values(new) <= 7) == (margin(new) <= 0)) > 0.97
