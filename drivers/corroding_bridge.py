"""How long may a corroding bridge hanger stay in service, and what does a proof load add?

The hanger is a steel rod of 60 mm that loses radius at an unknown, steady rate. In year 40 it
carried its dead load and a proof load of 520 kN. pf is that of one year's heaviest traffic. The
figures are our own, for illustration. Units: kN, mm and years.

Expected, by quadrature: in years 40, 60 and 80, beta = 3.838, 3.028 and 2.390 without the proof
load, and 4.686, 4.073 and 3.149 given it.
"""

import numpy as np

import relframe as rf


# The model
def resistance(strength, rate, year):
    radius = np.maximum(30 - rate * year, 0)
    return strength * np.pi * radius**2 / 1000


def margin(strength, rate, dead, traffic, year):
    return resistance(strength, rate, year) - dead - traffic


def proof_margin(strength, rate, dead):
    return resistance(strength, rate, year=40) - dead - 520


# The variables
variables = {
    "strength": rf.Lognormal(quantile=(0.05, 355), cov=0.08),  # MPa, by its characteristic value
    "rate": rf.Lognormal(0.04, cov=0.4),  # mm a year
    "dead": rf.Normal(350, 35),
    "traffic": rf.Gumbel(250, 35),
    "year": 40,
}
# The model takes arrays, so its runs are cheap. Leave vectorized out for a slow one.
as_designed = rf.Problem(variables, margin, vectorized=True)
as_proven = rf.Problem(variables, margin, vectorized=True, given=[rf.Survived(proof_margin)])

# The analysis
years = {"year": range(40, 81, 10)}
before = rf.sweep(as_designed, over=years, method="auto", seed=1)
after = rf.sweep(as_proven, over=years, method="auto", seed=1)
print(f"Without the proof load\n\n{before}\n\nGiven the proof load\n\n{after}")

figure = rf.plot.beta(before, after, labels=["without the proof load", "given the proof load"])
figure.savefig("corroding_bridge.png")
print("\nWrote corroding_bridge.png")
