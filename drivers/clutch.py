"""Fortini's clutch, from An, Choi and Won (2008): the contact angle must be 5 to 9 degrees (C6).

The hub is known from 15 measurements. Expected: the posterior of pf has mean 0.007 and std 0.010.
The paper's Monte Carlo gives 0.009, which is the value for a normal cage in place of its Rayleigh.
"""

from catalogue.scarce_data import C6

import relframe as rf

result = rf.analyze(C6.problem, "bayesian", seed=1)
print(result)
print(f"\nRight: mean {C6.right[0]}, std {C6.right[1]:.3f}. The paper's mean: {C6.paper_mean}.")

rf.plot.posterior(result).savefig("clutch.png")
print("Wrote clutch.png")
