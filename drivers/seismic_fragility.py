"""The fragility curve of a two-storey frame in OpenSees, and its yearly rate of failure.

Each storey is a bilinear spring, and the frame fails if either drifts by 2 % of its 3 m. A seed
picks the ground motion, which is filtered noise. The figures are our own, for illustration.
Units: kN, m, t and s. It needs `pip install ".[seismic]"`, in a clone.

Expected, from 20,000 records at each intensity by another program: a median of 0.50 g, and
4.6e-4 failures a year.
"""

import numpy as np
import openseespy.opensees as ops
from scipy import signal

import relframe as rf

DT, MASS = 0.01, 100.0


# The model
def ground_motion(seed):
    """Eight seconds, with a peak of 1."""
    t = DT * np.arange(800)
    noise = np.random.default_rng(seed).standard_normal(len(t))
    motion = signal.lfilter(*signal.bilinear([18, 225], [1, 18, 225], 1 / DT), noise)
    motion *= t**2 * np.exp(-t)
    return motion / np.abs(motion).max()


def drift_margin(strength, stiffness, pga, record):
    ops.wipe()
    ops.model("basic", "-ndm", 1, "-ndf", 1)
    ops.node(0, 0.0)
    ops.fix(0, 1)
    for floor, share in ((1, 1.0), (2, 0.7)):
        ops.node(floor, 0.0, "-mass", MASS)
        ops.uniaxialMaterial("Steel01", floor, share * strength, stiffness, 0.03)
        ops.element("zeroLength", floor, floor - 1, floor, "-mat", floor, "-dir", 1)
    motion = ground_motion(record)
    ops.timeSeries("Path", 1, "-dt", DT, "-values", *motion, "-factor", 9.81 * pga)
    ops.pattern("UniformExcitation", 1, 1, "-accel", 1)
    ops.rayleigh(1.0, 0.0, 0.0, 0.0)
    ops.constraints("Plain")
    ops.numberer("Plain")
    ops.system("BandGeneral")
    ops.test("NormDispIncr", 1e-9, 30)
    ops.algorithm("Newton")
    ops.integrator("Newmark", 0.5, 0.25)
    ops.analysis("Transient")
    drift = 0.0
    for _ in motion[1:]:
        if ops.analyze(1, DT):
            return np.nan
        first, second = ops.nodeDisp(1, 1), ops.nodeDisp(2, 1)
        drift = max(drift, abs(first), abs(second - first))
    return 0.02 - drift / 3


# The variables
variables = {
    "strength": rf.Lognormal(500, cov=0.15),  # of the ground storey
    "stiffness": rf.Lognormal(30e3, cov=0.1),
    "record": rf.Seed(),
    "pga": 0.5,  # in g
}
frame = rf.Problem(variables, drift_margin, on_error="failure")
# How often a year each intensity is exceeded
hazard = {0.1: 2.1e-2, 0.25: 2.1e-3, 0.5: 3.7e-4, 1.0: 6.6e-5, 2.0: 1.2e-5}

# The analysis. It warns that so few records cannot give each pf to 10 %: go by the intervals
intensities = {"pga": [0.3, 0.4, 0.5, 0.6, 0.8, 1.0]}
curve = rf.sweep(frame, over=intensities, method="auto", max_evals=600, seed=1)
median, dispersion = curve.lognormal()
rate = curve.integrate(hazard)
low, high = curve.integrate_interval(hazard)
print(f"{curve}\n\nMedian {median:.2f} g, dispersion {dispersion:.2f}")
print(f"{rate:.1e} failures a year, or by the intervals {low:.1e} to {high:.1e}")

rf.plot.fragility(curve).savefig("seismic_fragility.png")
print("Wrote seismic_fragility.png")
