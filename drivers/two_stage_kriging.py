"""Two-stage kriging on the cubic limit state of Cho, Ju, Jung and Lee (2006).

Expected: pf = 5.811e-3. The paper has 5.567e-3, from 13 evaluations.
"""

import relframe as rf


def cubic(x1, x2):
    return x1**3 + x1**2 * x2 + x2**3 - 18


problem = rf.Problem({"x1": rf.Normal(10, 5), "x2": rf.Normal(9.9, 5)}, cubic)

# published=True follows the paper's recipe to the letter, where the default checks its answer
result = rf.analyze(problem, "two_stage_kriging", published=False, seed=1)
print(result)
