"""Examples C2 to C4 of An, Choi and Won (2008), by all three inner methods.

C3 and C4 are far from additive, so dimension reduction is flagged there. C4 also has a pole, which
defeats kriging: only sampling converges on it.
"""

import warnings

from catalogue.scarce_data import C2, C3, C4

import relframe as rf

warnings.simplefilter("ignore", rf.ReliabilityWarning)  # the table shows the same

for name, case in {"C2": C2, "C3": C3, "C4": C4}.items():
    print(f"{name:10}{'mean':>8}{'std':>8}{'evals':>8}")
    print(f"{'  right':10}{case.right[0]:8.3f}{case.right[1]:8.3f}")
    print(f"{'  paper':10}{case.paper_mean:8.3f}")
    for inner in ("kdrm", "kriging", "mcs"):
        result = rf.analyze(case.problem, "bayesian", inner=inner, seed=1)
        verdict = "" if result.converged else f"  NOT CONVERGED: {result.message.split(':')[0]}"
        print(f"  {inner:8}{result.pf:8.3f}{result.posterior.std:8.3f}{result.n_evals:8}{verdict}")
