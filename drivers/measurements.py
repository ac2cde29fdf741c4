"""From a file of twelve coupon tests to a reliability with a confidence bound.

The data are synthetic. A fitted distribution gives one pf, as if twelve values had settled it. The
Bayesian answer shows how much they leave open. Copy data/synthetic_coupons.csv with this file.

Expected: the posterior of pf has mean 6.92e-4, and is below 2.9e-3 with 95 % confidence.
"""

from pathlib import Path

import relframe as rf


def margin(strength, stress):
    return strength - stress


coupons = rf.read_samples(Path(__file__).parent / "data/synthetic_coupons.csv", "yield strength")
stress = rf.Normal(280, 12)

best = rf.fit(coupons)
print(best, end="\n\n")
as_exact = rf.analyze(
    rf.Problem({"strength": best, "stress": stress}, margin), "active_kriging", seed=1
)
print(f"Taking that fit as exact: pf = {as_exact.pf:.2e}\n")

problem = rf.Problem({"strength": rf.UncertainNormal(data=coupons), "stress": stress}, margin)
result = rf.analyze(problem, "bayesian", confidence=0.95, seed=1)
print(result)

rf.plot.fitted(best).savefig("fitted.png")
print("\nWrote fitted.png")
