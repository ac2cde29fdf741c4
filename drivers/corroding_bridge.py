"""How long may a corroding bridge hanger stay in service, and when must it next be inspected?

The hanger is a steel rod of 60 mm that loses radius at an unknown, steady rate. It has stood for
40 years, and has just carried its dead load and a proof load of 520 kN. The owner asks for an
annual beta of 4.2. The figures are our own, for illustration. Units: kN, mm and years.

Expected, by quadrature: the annual beta first falls below 4.2 in year 57. If an inspection in
year 55 finds no loss of section, it does so in year 63.
"""

import numpy as np

import relframe as rf

TODAY, TARGET = 40, 4.2


# The model, at one instant
def resistance(strength, rate, year):
    radius = np.maximum(30 - rate * year, 0)
    return strength * np.pi * radius**2 / 1000


def margin(strength, rate, dead, traffic, year):
    return resistance(strength, rate, year) - dead - traffic


def proof_margin(strength, rate, dead):
    return resistance(strength, rate, TODAY) - dead - 520


def detection(loss):
    return 1 - np.exp(-((loss / 3) ** 2))


# The variables
variables = {
    "strength": rf.Lognormal(quantile=(0.05, 355), cov=0.08),  # MPa, by its characteristic value
    "rate": rf.Lognormal(0.04, cov=0.4),  # mm a year
    "dead": rf.Normal(350, 35),
    "traffic": rf.Renewed(rf.Gumbel(250, 35), every=1),  # each year's heaviest
    "year": TODAY,
}


# The analysis
def assess(*evidence):
    problem = rf.Problem(variables, margin, given=evidence)
    return rf.lifetime(problem, 80, survived=TODAY, required_annual_beta=TARGET, seed=1)


life = assess(rf.Survived(proof_margin))
missed = life.first(beta=TARGET)
print(f"{life}\n\nThe remaining life is {missed - 1 - TODAY:g} years.")

due = 5 * ((missed - 1) // 5)  # inspections are made every fifth year
inspected = assess(
    rf.Survived(proof_margin), rf.Inspected(lambda rate: rate * due, detection, at=due)
)
print(
    f"Inspect in year {due:g}. If that finds nothing, the target is first missed in year "
    f"{inspected.first(beta=TARGET):g}."
)

rf.plot.lifetime(inspected).savefig("corroding_bridge.png")
print("Wrote corroding_bridge.png")
