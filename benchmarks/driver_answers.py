"""The expected answers of six drivers, computed with NumPy and SciPy alone."""

import sys
from pathlib import Path

import numpy as np
from scipy import linalg, optimize, signal, sparse, special, stats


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
    for name, left in (
        ("proven", proven),
        ("inspected", proven * np.exp(-((55 * rate[:, None] / 3) ** 2))),
    ):
        betas = {}
        for year in range(1, 101):
            fails = traffic.sf(reserve(year))
            betas[year], left = stats.norm.isf(np.average(fails, weights=left)), left * (1 - fails)
        first = next(year for year, beta in betas.items() if year > 40 and beta < 4.2)
        print(f"corroding_bridge, {name}: year {first}; in year 80, beta = {betas[80]:.3f}")


def seismic_fragility(samples=20_000, parts=4):
    """By central differences, at a quarter of the record's step."""
    rng, t, dt = np.random.default_rng(0), 0.01 * np.arange(800), 0.01 / parts
    soil = signal.bilinear([18, 225], [1, 18, 225], 100)
    motion = signal.lfilter(*soil, rng.standard_normal((samples, 800))) * t**2 * np.exp(-t)
    motion = (9.81 * motion / np.abs(motion).max(axis=1, keepdims=True)).T
    most = 0.97 * np.outer([1, 0.7], lognormal(500, 0.15).rvs(samples, rng))
    stiffness = lognormal(30e3, 0.1).rvs(samples, rng)
    intensities, found = np.array([0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1.0, 1.4]), []
    for pga in intensities:
        drift, speed, plastic, peak = np.zeros((4, 2, samples))
        for k in range(799 * parts):
            ground = pga * (
                motion[k // parts]
                + k % parts / parts * (motion[k // parts + 1] - motion[k // parts])
            )
            shear = plastic + 0.03 * stiffness * drift
            speed += dt * (np.diff(shear, axis=0, append=0) / 100 - ground - speed)
            step = dt * np.diff(speed, axis=0, prepend=0)
            drift, plastic = drift + step, np.clip(plastic + 0.97 * stiffness * step, -most, most)
            peak = np.maximum(peak, np.abs(drift))
        found.append(np.mean(peak.max(axis=0) > 0.06))
    scores, logs = (
        stats.norm.ppf(np.clip(found, 1e-5, 1 - 1e-5)),
        np.log(np.geomspace(0.15, 50, 999)),
    )
    exceeded = 2.1e-3 * (np.exp(logs) / 0.25) ** -2.5
    rate = -stats.norm.cdf(np.interp(logs, np.log(intensities), scores))[1:] @ np.diff(exceeded)
    median = np.exp(np.interp(0, scores, np.log(intensities)))
    print(f"seismic_fragility: {np.round(found, 3)}, median {median:.3f}, rate {rate:.2e}")


def slope_with_boreholes(batches=40):
    """The two normal fields are conditioned exactly. Only the slices are the driver's."""
    text = (Path(__file__).parents[1] / "drivers/slope_with_boreholes.py").read_text("utf-8")
    exec(text.partition("# The variables")[0].replace("import relframe as rf", ""), model := {})
    cells, rng, spread = model["CELLS"], np.random.default_rng(0), np.log1p(0.35**2) ** 0.5
    s = 5**0.5 * np.linalg.norm((cells[:, None] - cells) / [12, 2.5], axis=2)
    across = -0.4 * 0.35 * 2.5  # of log c and phi, for Pearson's coefficient of c and phi
    prior = np.kron([[spread**2, across], [across, 2.5**2]], (1 + s + s**2 / 3) * np.exp(-s))
    mean = np.append(np.log(4 + 0.7 * cells[:, 1]) - spread**2 / 2, np.full(len(cells), 22))
    read = np.add.outer([0, len(cells)], [15, 16, 25, 26, 27]).ravel()
    values = np.append(np.log([5.6, 6.6, 3.9, 4.9, 6.3]), [21.0, 20.5, 22.5, 21.5, 20.0])
    noise = np.diag(np.repeat([0.15, 1.5], 5) ** 2)
    gain = prior[:, read] @ np.linalg.inv(prior[np.ix_(read, read)] + noise)
    given = mean + gain @ (values - mean[read]), prior - gain @ prior[read]
    for name, moments in (("before", (mean, prior)), ("after", given)):
        failed = 0.0
        for _ in range(batches):
            log_c, phi = np.split(rng.multivariate_normal(*moments, 100_000, method="eigh").T, 2)
            margins = model["margins"](np.exp(log_c), phi, rng.normal(19, 0.8, 100_000))
            failed += np.mean(margins.min(axis=0) <= 0) / batches
        print(f"slope_with_boreholes, {name}: pf = {failed:.3e}")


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


def code_calibration():
    """Ten blocks of five years, each with one imposed load and the greatest of five winds."""
    z = np.linspace(-7, 7, 57)
    weights, spread = special.softmax(-(z**2) / 2), np.log(1.01) ** 0.5
    R, G = np.exp(spread * (z + special.ndtri(0.95)))[:, None], 1 + 0.1 * z
    scale = 6**0.5 / np.pi

    def gumbel(mean, std):
        return stats.gumbel_r(mean - np.euler_gamma * scale * std, scale * std)

    imposed, wind = gumbel(0.4, 0.22), 1 / gumbel(1, 0.35).ppf(0.98)
    wind = gumbel(wind * (1 + 0.35 * scale * np.log(5)), 0.35 * wind)

    def beta(factors, ratio, share):
        g, q, w = 1 - ratio, ratio * (1 - share), ratio * share
        size = factors[0] * g + np.max([[1, 0.6], [0.7, 1]] @ (factors[1:] * [q, w]))
        (a, lesser), (b, greater) = sorted([(q, imposed), (w, wind)], key=lambda load: load[0])
        spare = (size * R - g * G)[..., None] - a * lesser.isf(special.ndtr(-z))
        lives = 1 - (greater.cdf(spare / b) @ weights) ** 10
        return -special.ndtri(weights @ lives @ weights)

    def betas(factors):
        return np.array([beta(factors, r, s) for s in (0.1, 0.9) for r in (0.1, 0.3, 0.5, 0.7)])

    start = np.array([1.35, 1.5, 1.5])
    best = optimize.least_squares(lambda factors: betas(factors) - 3.8, start).x
    print("code_calibration:", *(np.round(each, 3) for each in (best, betas(start), betas(best))))


if __name__ == "__main__":
    answers = offshore_response, corroding_bridge, seismic_fragility, slope_with_boreholes
    for answer in (*answers, code_calibration, random_field_wall):
        if answer.__name__ in (sys.argv[1:] or [answer.__name__]):
            answer()
