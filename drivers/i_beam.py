"""The I-beam of An, Choi and Won (2008), whose strength is known from ten tests. Units: N and m.

Expected: the posterior of pf has mean 0.491 and std 0.060. The paper has 0.495 and 0.063.
"""

import relframe as rf


def stress_margin(strength, load, length, position, height):
    moment = load * position * (length - position) / length
    return strength - moment / (0.0822 * height**3)


problem = rf.Problem(
    variables={
        "strength": rf.UncertainNormal(mean=1172.12e6, std=32.82e6, n=10),
        "load": rf.Normal(27e3, 890),
        "length": rf.Normal(3.05, 0.025),
        "position": rf.Normal(1.83, 0.025),
        "height": rf.Normal(0.059, 0.00085),
    },
    limit_state=stress_margin,
)

result = rf.analyze(problem, "bayesian", seed=1)
print(result)
