"""The models whose journals, in this folder, were written by release fbe8c21. Do not edit them.

fingerprints.json has the fingerprint that the release gave each under each version of Python.
"""

import dataclasses

import numpy as np

import relframe as rf

VARIABLES = {"S": rf.Normal(150, 10), "R": rf.Normal(200, 20)}
SETTINGS, CALLS = {"factors": np.array([1.0, 1.0])}, []


@dataclasses.dataclass
class Member:
    efficiency: float = 1.0

    def capacity(self, R):
        return self.efficiency * R


MEMBER = Member()


def margin(R, S):
    CALLS.append(R)
    return MEMBER.capacity(R) - max(SETTINGS["factors"]) * S


def slopes(R, S):
    CALLS.append(R)
    return {"R": 1.0, "S": -1.0}


def difference(folder):
    CALLS.append(folder)
    R, S = map(float, (folder / "solver.log").read_text().split())
    return R - S


def first_number(folder):
    return float((folder / "solver.log").read_text())


def two_points(g):
    """It asks for the same points whatever the release."""
    u = np.array([[0.0, 0.0], [1.0, -2.5]])
    values = g(u)
    if g.evaluator.problem.gradient:
        g.evaluator.gradient(g.transform.to_x(u[1]))
    return rf.Estimate(pf=np.mean(values <= 0))


def two_loads(g):
    return rf.Estimate(pf=np.mean(g(np.array([[0.5], [1.234567890123456e-05]])) <= 0))


def in_work_packages(source):
    return eval(compile(source, "/projects/work-packages/driver.py", "eval"))


rod = rf.ExternalModel(
    ["cat", "deck"], {"deck": "rod.j2"}, difference, files=["factor.txt"], env={"UNITS": "SI"}
)
# Like CalculiX, it reads 20 characters of a number
joined = rf.ExternalModel(["cut", "-c1-20", "deck"], {"deck": "joined.j2"}, first_number)

ANALYSES = {
    "function": (rf.Problem(VARIABLES, margin, gradient=slopes), two_points),
    "solver": (rf.Problem(VARIABLES, rod), two_points),
    "joined": (rf.Problem({"load": rf.Normal(0, 1)}, joined), two_loads),
    "unseen": (rf.Problem({"x": rf.Normal(0, 1)}, in_work_packages("lambda x: 3 - x")), two_loads),
}
