"""The four examples of Lee and Kim (2017), B1 to B4.

B3 has three failure regions. The paper leaves one out on purpose, hence its error there.
"""

from catalogue.comparison import compare
from catalogue.kriging_papers import LEE
from matplotlib.figure import Figure

import relframe as rf

results = compare(LEE, {method: {"method": method} for method in ("kriging_is", "active_kriging")})

rf.plot.surrogate(results["three regions", "kriging_is"]).savefig("kriging_is.png")
figure = Figure(figsize=(11.5, 4.4), dpi=130, layout="constrained")
left, right = figure.subplots(1, 2, width_ratios=(1, 1.1))
rf.plot.surrogate(results["three regions", "active_kriging"], ax=left)
rf.plot.convergence(
    results["three regions", "active_kriging"], reference=LEE["three regions"].pf, ax=right
)
figure.savefig("active_kriging.png")
print("Wrote kriging_is.png and active_kriging.png")
