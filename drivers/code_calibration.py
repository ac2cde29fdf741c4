"""Which load factors give steel beams a beta of 3.8 over 50 years, whatever their loads?

The code is like EN 1990's: each variable load leads in turn, and the other is reduced by psi. The
distributions are our own, after the usual models. Loads are in units of their characteristic value.

Expected, by quadrature: 1.31, 1.77 and 1.84. The least beta rises from 2.97 to 3.59.
"""

import relframe as rf

STRENGTH = rf.Lognormal(quantile=(0.05, 1), cov=0.1)
PERMANENT = rf.Normal(1, 0.1)
IMPOSED = rf.Gumbel(0.4, 0.22)  # the greatest in five years
WIND = rf.Gumbel(quantile=(0.98, 1), cov=0.35)  # the greatest in one year


# The model, at one instant
def margin(R, G, Q, W, size, g, q, w):
    return size * R - g * G - q * Q - w * W


# The code: it sizes a member for its loads
def design(gamma_G, gamma_Q, gamma_W, load_ratio, wind_share):
    g, q, w = 1 - load_ratio, load_ratio * (1 - wind_share), load_ratio * wind_share
    size = gamma_G * g + max(gamma_Q * q + 0.6 * gamma_W * w, 0.7 * gamma_Q * q + gamma_W * w)
    variables = {"R": STRENGTH, "G": PERMANENT, "Q": rf.Renewed(IMPOSED, 5), "W": rf.Renewed(WIND)}
    constants = {"size": size, "g": g, "q": q, "w": w}
    return rf.Problem(variables | constants, margin, vectorized=True, title="Steel beams")


# The analysis. The model is a formula, so lives are sampled on it directly
ratios = 0.1, 0.3, 0.5, 0.7  # the variable loads' share of all the load
cases = [{"load_ratio": ratio, "wind_share": share} for share in (0.1, 0.9) for ratio in ratios]
factors = {"gamma_G": 1.35, "gamma_Q": 1.5, "gamma_W": 1.5}
sampling = {"method": "importance", "target_cov": 0.05, "seed": 1}
code = rf.calibrate(design, factors, cases, beta=3.8, period=50, **sampling)
print(code)

rf.plot.calibration(code).savefig("code_calibration.png")
print("Wrote code_calibration.png")
