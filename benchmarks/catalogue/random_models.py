"""Our own random models, with 2 to 100 variables, of the kinds that trouble reliability methods.

Each is made of curved failure modes in u-space, seen through normal, lognormal and Gumbel
variables. The right pf, to about 1 %, comes from sampling about the modes' known design points.
"""

import numpy as np
from scipy import special

import relframe as rf

from .case import Case

KINDS = (
    "smooth",
    "hidden steep mode",
    "jump",
    "hidden jump",
    "noise",
    "many modes",
    "array",
    "snap",
)
DIMENSIONS = (2, 3, 4, 6, 8, 12, 20, 35, 60, 100)
SAMPLES = 100_000


def random_model(seed: int, vectorized: bool = False) -> tuple[str, Case]:
    """The kind goes round with the seed; all else is drawn."""
    rng = np.random.default_rng([seed, 13])
    kind, dim = KINDS[seed % len(KINDS)], int(rng.choice(DIMENSIONS))
    count = {"hidden steep mode": rng.integers(2, 4), "hidden jump": 2}.get(kind, 1)
    count = rng.integers(4, 13) if kind in ("many modes", "array") else count
    normals, across = (_directions(rng, count, dim) for _ in range(2))
    betas = rng.uniform(2.5, 4) + rng.uniform(-0.25, 0.25, count)
    bends, growth = rng.uniform(-0.05, 0.1, count), rng.uniform(-0.2, 0.2, count)
    slopes = np.exp(rng.uniform(0, 1, count))
    if kind == "hidden steep mode":
        slopes[1:] *= np.exp(rng.uniform(np.log(3), np.log(30), count - 1))
    drop, step_at, noise = rng.uniform(0.4, 1.2), rng.uniform(-0.5, 1.5), rng.uniform(0.01, 0.15)
    waves = 1e4 * rng.standard_normal(dim)

    def margins(u):
        linear = betas - u @ normals.T + bends * (u @ across.T) ** 2
        if kind == "jump":
            linear = linear + drop * (0.5 - (u @ across.T > step_at))
        if kind == "noise":
            linear = linear + noise * 2**0.5 * np.sin(u @ waves)[..., None]
        curved = slopes * np.expm1(growth * linear) / growth
        if kind == "snap":
            curved = curved - 10 * drop * (linear <= 0)
        if kind == "hidden jump":
            return np.where(curved[..., 1] <= 0, -1.0, curved[..., 0])
        return curved if kind == "array" else curved.min(axis=-1)

    families = rng.integers(3, size=dim)
    variables = [(rf.Normal(10, 1), rf.Lognormal(10, 2), rf.Gumbel(10, 1.5))[k] for k in families]
    problem = rf.Problem(
        {"x": variables},
        lambda x: margins(_to_u(x.T, families)).T,
        system="series" if kind == "array" else None,
        vectorized=vectorized,
    )
    centres = np.vstack([normals * betas[:, None], normals * (betas[:, None] - 0.7)])
    u = rng.standard_normal((SAMPLES, dim)) + centres[rng.integers(len(centres), size=SAMPLES)]
    weights = 1 / np.exp(u @ centres.T - (centres**2).sum(axis=1) / 2).mean(axis=1)
    fails = margins(u).reshape(SAMPLES, -1).min(axis=1) <= 0
    return f"{kind}, {dim}", Case(problem, float(np.mean(weights * fails)))


def _directions(rng, count, dim):
    """Unit vectors, some of which hang on a few variables and some on all."""
    vectors = rng.standard_normal((count, dim)) ** rng.choice([1, 3, 7], (count, 1))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def _to_u(x, families):
    log_std, scale = np.log(1.04) ** 0.5, 1.5 * 6**0.5 / np.pi
    lognormal = np.log(np.maximum(x, 1e-9) / 10) / log_std + log_std / 2
    gumbel = special.ndtri_exp(-np.exp((10 - x) / scale - np.euler_gamma))
    return np.where(families == 0, x - 10, np.where(families == 1, lognormal, gumbel))
