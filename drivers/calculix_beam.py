"""A cantilever solved by CalculiX, against beam theory. It needs `ccx` (Debian: calculix-ccx).

Copy data/cantilever.inp.j2 with it. CalculiX prints seven digits, and FORM widens its difference
step to suit.

Expected: beta = 3.0385. The deflection 4 F L^3 / (E b h^3) is a product of lognormal variables, so
that is a closed form.
"""

import math
import shutil
import sys

import relframe as rf

if shutil.which("ccx") is None:
    sys.exit("This driver needs CalculiX. On Debian or Ubuntu: apt-get install calculix-ccx")


def margin(folder, allowed):
    _node, _x, deflection, _z = (folder / "job.dat").read_text().split()[-4:]
    return allowed - float(deflection)


model = rf.ExternalModel(
    command=["ccx", "job"], templates={"job.inp": "data/cantilever.inp.j2"}, read=margin, timeout=60
)
variables = {
    "load": rf.Lognormal(500, cov=0.2),
    "E": rf.Lognormal(210e3, cov=0.05),
    "width": rf.Lognormal(20, cov=0.02),
    "height": rf.Lognormal(40, cov=0.02),
    "length": 1000,
    "allowed": 14,
}
problem = rf.Problem(variables, model)

result = rf.analyze(problem, "form")  # exact here; on your own model, use "auto"
print(result)

powers = {"load": 1, "E": -1, "width": -1, "height": -3}
log_mean = sum(power * variables[name].log_mean for name, power in powers.items())
log_std = math.hypot(*(power * variables[name].log_std for name, power in powers.items()))
theory = (math.log(variables["allowed"] / (4 * variables["length"] ** 3)) - log_mean) / log_std
print(f"\nBeam theory: beta = {theory:.4f}")
