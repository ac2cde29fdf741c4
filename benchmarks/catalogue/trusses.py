"""Plane trusses to size for the least mass, with a stress margin for each bar and one for the sag.

The models are our own. Areas are in square centimetres, and all else is in N and m.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

import relframe as rf

DENSITY = 7850
AREA_COV = 0.05
MODULUS, STRENGTH = rf.Lognormal(2.1e11, cov=0.1), rf.Lognormal(3e8, cov=0.07)


@dataclass(frozen=True)
class Truss:
    """Node k has the degrees of freedom 2 k and 2 k + 1. Loads and the sag act against theirs.

    `lightest` has the masses for beta = 3 on each margin, and on the series system, where SLSQP
    has found them on directly sampled probabilities. They are local optima.
    """

    nodes: list[tuple[float, float]]
    bars: list[tuple[int, int]]
    held: list[int]
    loads: dict[int, rf.Gumbel]
    sag: tuple[int, float]
    lightest: tuple[float, float] | None = None

    @cached_property
    def lengths(self):
        return np.array(
            [np.linalg.norm(np.subtract(*np.take(self.nodes, b, 0))) for b in self.bars]
        )

    @cached_property
    def _statics(self):
        """Bar forces that balance each unit load and one at the sag, and self-stresses."""
        equilibrium = np.zeros((len(self.nodes), 2, len(self.bars)))
        for k, (a, b) in enumerate(self.bars):
            along = np.subtract(self.nodes[b], self.nodes[a]) / self.lengths[k]
            equilibrium[a, :, k], equilibrium[b, :, k] = along, -along
        free = np.setdiff1d(np.arange(2 * len(self.nodes)), self.held)
        equilibrium = equilibrium.reshape(-1, len(self.bars))[free]
        units = (free[:, None] == [*self.loads, self.sag[0]]).astype(float)
        return np.linalg.pinv(equilibrium) @ units, np.linalg.svd(equilibrium)[2][len(free) :].T

    def respond(self, A, P):
        """The stresses, and the sag times the modulus, by the force method. Runs are in columns."""
        balancing, redundant = self._statics
        forces, flexibility = balancing[:, :-1] @ P, self.lengths[:, None] / A
        if redundant.size:
            matrix = np.tensordot(flexibility, redundant[:, :, None] * redundant[:, None], (0, 0))
            gaps = (flexibility * forces).T @ redundant
            forces = forces - redundant @ np.linalg.solve(matrix, gaps[..., None])[..., 0].T
        stress = forces / (1e-4 * A)
        return stress, (balancing[:, -1] * self.lengths) @ stress

    def margins(self, A, E, strength, P):
        stress, sag = self.respond(A.reshape(len(A), -1), P.reshape(len(P), -1))
        return {
            "stress": 1 - np.abs(stress.reshape(A.shape)) / strength,
            "sag": 1 - sag.reshape(np.shape(E)) / (E * self.sag[1]),
        }

    def mass(self, A):
        return DENSITY * 1e-4 * self.lengths @ A

    def problem(self, **options):
        areas = [rf.Design(30, bounds=(1, 100), cov=AREA_COV)] * len(self.bars)
        variables = {"A": areas, "E": MODULUS, "strength": STRENGTH, "P": [*self.loads.values()]}
        return rf.Problem(variables, self.margins, **options)

    def true_pf(self, areas, samples=200_000, seed=0):
        """Each margin's pf and then the system's, without relframe's methods.

        The strength and the modulus are integrated exactly. Each load's tail is sampled more often.
        """
        rng, widen = np.random.default_rng(seed), 1.6
        A = areas[:, None] * (1 + AREA_COV * rng.standard_normal((len(areas), samples)))
        means, stds = np.array([(load.mean, load.std) for load in self.loads.values()]).T[..., None]
        reduced = widen * rng.gumbel(size=(len(means), samples))
        log_ratio = reduced / widen + np.exp(-reduced / widen) - reduced - np.exp(-reduced)
        weights = np.exp((log_ratio + np.log(widen)).sum(axis=0)) / samples
        stress, sag = self.respond(A, means + stds * 6**0.5 / np.pi * (reduced - np.euler_gamma))
        yields, sags = _below(STRENGTH, np.abs(stress)), _below(MODULUS, sag / self.sag[1])
        return np.vstack([yields, sags, 1 - (1 - yields.max(axis=0)) * (1 - sags)]) @ weights


def _below(lognormal, values):
    spread = np.log1p((lognormal.std / lognormal.mean) ** 2) ** 0.5
    return special.ndtr(np.log(values.clip(1e-300) / lognormal.mean) / spread + spread / 2)


WARREN = Truss(  # 23 bars, determinate
    nodes=[(2.0 * k, 2.0 * (k % 2)) for k in range(13)],
    bars=[(k, k + 2) for k in range(11)] + [(k, k + 1) for k in range(12)],
    held=[0, 1, 25],
    loads={2 * node + 1: rf.Gumbel(5e4, cov=0.15) for node in range(1, 13, 2)},
    sag=(13, 0.12),
    lightest=(754, 777),
)


def _cross_braced(bays, width, height):
    """Node 2 k is at the foot of the k-th post, and the next at its head."""
    nodes = [(width * k, height * top) for k in range(bays + 1) for top in (0, 1)]
    pattern = [(0, 2), (1, 3), (2, 3), (0, 3), (1, 2)]
    return nodes, [(2 * k + a, 2 * k + b) for k in range(bays) for a, b in pattern]


CANTILEVER = Truss(  # 10 bars, of which 2 are redundant
    *_cross_braced(2, 3.0, 3.0),
    held=[0, 1, 2, 3],
    loads={5: rf.Gumbel(1e5, cov=0.2), 9: rf.Gumbel(1e5, cov=0.2), 10: rf.Gumbel(5e4, cov=0.3)},
    sag=(9, 0.022),
    lightest=(243.4, 251.0),
)
CONTINUOUS = Truss(  # 30 bars over three supports, of which 7 are redundant
    *_cross_braced(6, 3.0, 2.0),
    held=[0, 1, 2, 13, 25],
    loads={4 * post + 1: rf.Gumbel(1.5e5, cov=0.2) for post in (1, 2, 4, 5)},
    sag=(5, 0.016),
)
