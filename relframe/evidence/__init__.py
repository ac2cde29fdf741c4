"""Evidence: the probability of failure given what was survived and measured.

A map takes standard normal points v to points u of the prior's u-space that are distributed very
nearly as the posterior is. A method sees that map as one more transform. What it lacks of being
exact is a known weight at each point, by which the method's answer is then corrected.
"""
