"""What fewer samples of x1 do to the posterior of pf: table 1 of An, Choi and Won (2008).

Expected: from 20 samples, the posterior has mean 0.831 and std 0.060, and from 3 samples, 0.766 and
0.176. The paper has 0.828 and 0.058, and 0.757 and 0.170.
"""

from matplotlib.figure import Figure

import relframe as rf


def margin(x1, x2):
    return 1 - x1**2 * x2 / 20


results = {}
print("samples    mean     std     5 %    95 %  evaluations")
for n in (20, 17, 14, 11, 8, 5, 3):
    variables = {"x1": rf.UncertainNormal(mean=2.9, std=0.2, n=n), "x2": rf.Normal(2.8, 0.2)}
    # "kdrm" is the paper's dimension reduction. The default, "kriging", suits more models.
    results[n] = rf.analyze(rf.Problem(variables, margin), "bayesian", inner="kdrm", seed=1)
    pf = results[n].posterior
    low, high = pf.quantile([0.05, 0.95])
    print(f"{n:7}{pf.mean:8.3f}{pf.std:8.3f}{low:8.3f}{high:8.3f}{results[n].n_evals:13}")

figure = Figure(figsize=(11, 4.2), dpi=130, layout="constrained")
left, right = figure.subplots(1, 2)
rf.plot.posterior(results[20], ax=left)
rf.plot.confidence_bound(results.values(), ax=right)
figure.savefig("bayesian.png")
print("\nWrote bayesian.png")
