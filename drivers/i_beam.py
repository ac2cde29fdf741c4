"""The I-beam of An, Choi and Won (2008), whose strength is known from ten tests (C5).

Expected: the posterior of pf has mean 0.491 and std 0.060. The paper has 0.495 and 0.063.
"""

from catalogue.scarce_data import C5

import relframe as rf

result = rf.analyze(C5.problem, "bayesian", seed=1)
print(result)
print(f"\nRight: mean {C5.right[0]}, std {C5.right[1]:.3f}. The paper's mean: {C5.paper_mean}.")
