"""Our own random problems whose model returns only the least of several failure modes.

They have 2 to 6 variables, and 2 or 3 curved modes. Those are about equally likely, but one may be
four times as steep as another, and so govern only close to where it fails.
"""

import numpy as np

import relframe as rf

from .case import Case, standard

SAMPLES = 200_000


def random_modes(seed: int) -> Case:
    rng = np.random.default_rng([seed, 7])
    dim, count = rng.integers(2, 7), rng.integers(2, 4)
    normals = rng.standard_normal((count, dim)) * (rng.random((count, dim)) < 0.7)
    normals[~normals.any(axis=1), 0] = 1
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    betas = rng.uniform(2.5, 4) + rng.uniform(0, 0.4, count)
    slopes = np.exp(rng.uniform(0, np.log(4), count))
    across = rng.standard_normal((count, dim)) / dim**0.5
    bends, growth = rng.uniform(-0.05, 0.1, count), rng.uniform(-0.2, 0.2, count)

    def least(u):
        margins = betas - u @ normals.T + bends * (u @ across.T) ** 2
        return (slopes * np.expm1(growth * margins) / growth).min(axis=-1)

    # The right value, to about 1 %, by sampling about the known design points
    centres = normals * betas[:, None]
    u = rng.standard_normal((SAMPLES, dim)) + centres[rng.integers(count, size=SAMPLES)]
    weights = 1 / np.exp(u @ centres.T - betas**2 / 2).mean(axis=1)
    problem = rf.Problem(standard(dim), lambda **x: least(np.array(list(x.values()))))
    return Case(problem, float(np.mean(weights * (least(u) <= 0))))
