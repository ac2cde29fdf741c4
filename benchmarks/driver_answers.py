"""The expected answers of three drivers, computed with NumPy and SciPy alone."""

import numpy as np
from scipy import linalg, sparse, stats


def lognormal(mean, cov):
    spread = np.sqrt(np.log1p(cov**2))
    return stats.lognorm(spread, scale=mean * np.exp(-(spread**2) / 2))


def nodes(variable, count):
    """Values and weights of the midpoint rule over standard normal space."""
    u = np.linspace(-7, 7, count)
    return variable.isf(stats.norm.sf(u)), stats.norm.pdf(u) * (u[1] - u[0])


def offshore_response():
    heights, height_weights = nodes(stats.weibull_min(1.471, loc=0.8888, scale=2.776), 800)
    u, period_weights = nodes(stats.norm(), 400)
    Hs = heights[:, None]
    ratio = 9 / np.exp(0.1 + 1.489 * Hs**0.1901 + (0.04 + 0.1748 * np.exp(-0.2243 * Hs)) * u)
    response = Hs / np.hypot(1 - ratio**2, 0.4 * ratio)
    pf = height_weights @ lognormal(26, 0.1).cdf(response) @ period_weights
    print(f"offshore_response: pf = {pf:.3e}")


def corroding_bridge():
    unit = lognormal(1, 0.08)
    strength, strength_weights = nodes(unit, 1500)
    strength *= 355 / unit.ppf(0.05)
    rate, rate_weights = nodes(lognormal(0.04, 0.4), 120)
    dead, dead_weights = nodes(stats.norm(350, 35), 41)
    weights = np.einsum("i,j,k->ijk", strength_weights, rate_weights, dead_weights)
    scale = 35 * np.sqrt(6) / np.pi
    traffic = stats.gumbel_r(250 - np.euler_gamma * scale, scale)

    def reserve(year):
        area = np.pi * np.maximum(30 - rate * year, 0) ** 2
        return np.subtract.outer(np.outer(strength, area) / 1000, dead)

    proven = weights * (reserve(40) > 520)
    for year in (40, 60, 80):
        fails = traffic.sf(reserve(year))
        before, after = (stats.norm.isf(np.average(fails, weights=w)) for w in (weights, proven))
        print(f"corroding_bridge, year {year}: beta = {before:.3f}, and {after:.3f} once proven")


def random_field_wall(samples=100_000, across=24, up=6):
    """Square bilinear elements. The sag is linear in the load, which is integrated exactly."""
    nu, corners = 0.2, np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
    material = np.array([[1, nu, 0], [nu, 1, 0], [0, 0, (1 - nu) / 2]]) / (1 - nu**2)
    element = np.zeros((8, 8))
    for point in corners / np.sqrt(3):
        dx, dy = (corners * (1 + corners * point)[:, ::-1] / 4).T
        B = np.zeros((3, 8))
        B[0, ::2], B[1, 1::2], B[2, ::2], B[2, 1::2] = dx, dy, dy, dx
        element += 0.2 * B.T @ material @ B

    # From the moduli to the lower band of the stiffness matrix, without the clamped nodes
    cells = np.argwhere(np.ones((across, up)))
    size, band = 2 * across * (up + 1), 2 * (up + 3)
    to_band = sparse.lil_array((band * size, len(cells)))
    for k, cell in enumerate(cells):
        node = (cell + (corners + 1) // 2 - [1, 0]) @ [up + 1, 1]
        freedoms = (2 * node[:, None] + [0, 1]).ravel()
        for (a, b), stiffness in np.ndenumerate(element):
            if freedoms[a] >= freedoms[b] >= 0:
                to_band[(freedoms[a] - freedoms[b]) * size + freedoms[b], k] = stiffness
    to_band, force = to_band.tocsr(), np.zeros(size)
    force[-2 * (up + 1) + 1 :: 2] = 1 / (up + 1)

    scaled = cells / up / [1.5, 0.75]
    correlation = np.exp(-((scaled[:, None] - scaled) ** 2).sum(axis=2) / 2)
    variances, shapes = np.linalg.eigh(correlation)
    root, modulus = shapes * np.sqrt(variances.clip(0)), lognormal(30e3, 0.2)
    # Importance sampling, with the whole field shifted towards soft
    shift = -root.mean(axis=0) / np.linalg.norm(root.mean(axis=0)) * 2
    u = shift + np.random.default_rng(0).standard_normal((samples, len(cells)))
    sags = [
        force @ linalg.solveh_banded((to_band @ E).reshape(band, size), force, lower=True)
        for E in modulus.median() * np.exp(modulus.args[0] * u @ root.T)
    ]
    terms = lognormal(0.2, 0.1).sf(0.016 / np.array(sags)) * np.exp(shift @ shift / 2 - u @ shift)
    print(f"random_field_wall: pf = {terms.mean():.3e} +- {terms.std() / samples**0.5:.1e}")


if __name__ == "__main__":
    offshore_response()
    corroding_bridge()
    random_field_wall()
