"""Reliability constraints from the modes' planes, on which a cycle optimizes without a run."""

import math
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...model.transform import Transform
from ...sampling.mixture import Mixture
from ..constraints import Constraints
from ..task import DesignTask
from .exploration import Exploration
from .joined_modes import JoinedModes, JoinedQuantile, Sample
from .mode import NEGLIGIBLE, Mode, by_column, first_order_margins, physical_margins
from .power_law import PowerLaw
from .tracker import ModeTracker

FAR = 3.0  # in beta: this far from its target, or from another mode, a mode's first order will do
# Points on the planes. They leave an error of about 0.01 in beta.
SAMPLES_OF_ONE_MODE, SAMPLES_OF_SEVERAL = 2048, 16_384


@dataclass(frozen=True)
class _Joined:
    """One constraint in one cycle. `rows` are its modes' places among all of them."""

    modes: JoinedModes
    rows: Array
    quantile: JoinedQuantile | None


class LinearisedConstraints(Constraints):
    """A constraint's beta is that of its design point, or is sampled from its modes' planes.

    Parameters
    ----------
    physical
        Samples planes in x, which are free of the error that the distributions cause in FORM.

    Attributes
    ----------
    bias
        What is added to each constraint's beta.
    """

    def __init__(
        self, task: DesignTask, modes: ModeTracker, tol: float, physical: bool = False
    ) -> None:
        self.modes, self.exploration = modes, Exploration(task, modes)
        self.tol = self._tol = tol
        self.bias = np.zeros(len(task.names))
        self._task, self._physical = task, physical
        self._margins = physical_margins if physical else first_order_margins
        # A generator of its own keeps first-order results free of the seed
        self._rng = task.rng if physical else np.random.default_rng(0)
        self._probed_at: Array | None = None
        self._samples: dict[int, Sample] = {}
        self._joined: list[_Joined] = []

    def refresh(self, s: Array) -> Array:
        if self._joined:
            self._set_mode_targets(s)
        self.has_new_gradients = self.modes.move_to(s)
        if self.modes.is_settling and not self.modes.is_near(self._probed_at):
            self._probed_at = s  # a mode that is found only at the end would waste the last rounds
            self.exploration.probe()
        self._fix_for_this_cycle()
        self._set_mode_targets(s)
        noise = self.modes.searches.tangents.noise
        noises = [noise(m.column) / m.plane.slope for m in self.modes.all if m.excess < 0.5]
        self.tol = self._tol + min(2 * max(noises, default=0), 0.05)
        return self._task.targets + self.margins(s)

    def margins(self, s: Array) -> Array:
        shifts = self._shifts(s)
        betas = [
            c.quantile.beta(shifts[c.rows]) if c.quantile else (self._betas + shifts)[c.rows].min()
            for c in self._joined
        ]
        return betas + self.bias - self._task.targets

    def jacobian(self, s: Array) -> Array:
        shifts, rates = self._shifts(s), self._rates(s)
        return np.array(
            [
                c.quantile.gradient(shifts[c.rows]) @ rates[c.rows]
                if c.quantile
                else rates[c.rows[(self._betas[c.rows] + shifts[c.rows]).argmin()]]
                for c in self._joined
            ]
        )

    def conditions(self, s: Array) -> Array:
        if not self._apart:
            return super().conditions(s)
        return (self._betas + self._shifts(s))[self._apart] - self._apart_targets

    def condition_jacobian(self, s: Array) -> Array:
        return self._rates(s)[self._apart] if self._apart else super().condition_jacobian(s)

    def trust_region(self, s: Array) -> tuple[Array, Array]:
        return self.modes.sizes.trust_region(s)

    def confirm(self, s: Array) -> bool:
        return not self.modes.sharpen() and not self.exploration.probe()

    def joined_modes(self) -> list[JoinedModes]:
        """The modes of each constraint."""
        task, modes = self._task, by_column(self.modes.all)
        joined = [JoinedModes(modes[column]) for column in task.columns]
        if task.system is not None:
            apart = self._members_without_scatter()
            members = [m for column in task.system.members for m in modes[column] if m not in apart]
            joined.append(JoinedModes(members, task.system))
        return joined

    def _members_without_scatter(self) -> list[Mode]:
        """Those of a series system, which simply must hold. Joined to the others, they would put a
        corner in its beta, and the optimum would lie on it."""
        system, modes = self._task.system, by_column(self.modes.all)
        if system is None or not system.is_series:
            return []
        flat = [c for c in system.members if all(mode.plane.is_flat for mode in modes[c])]
        return [modes[column][0] for column in flat] if len(flat) < len(system.members) else []

    def betas_of(self, joined: list[JoinedModes], transform: Transform) -> Array:
        """Each constraint's beta without its bias, sampled where it is, not at its target."""
        betas = []
        for k, modes in enumerate(joined):
            beta, target = float(modes.betas.min()), self._task.targets[k]
            if all(mode.plane.is_flat for mode in modes.modes):
                values = np.array([[mode.value for mode in modes.modes]])
                beta = math.inf if modes.join(values)[0] > 0 else -math.inf
            elif self._needs_sampling(k, modes):
                for _ in range(4):
                    beta = self._quantile(k, modes, transform, target).beta(0 * modes.betas)
                    if abs(beta - target) < 0.3 or abs(beta) > 10:
                        break
                    target = beta
            betas.append(beta)
        return np.array(betas)

    def density(self) -> Mixture | None:
        """An importance density around the design points that matter."""
        near = [m for m in self.modes.all if m.excess < FAR and not m.plane.is_flat]
        if not near:
            return None
        radii = np.array([mode.beta for mode in near]).clip(-8, 8)
        centres = radii[:, None] * np.array([mode.plane.alpha for mode in near])
        density = Mixture.around(centres, np.exp(-(radii**2) / 8))
        if self._joined[-1].modes.is_series:
            return density
        joint = self._samples[len(self._joined) - 1].u
        return Mixture.blend([(0.3, density), (0.7, Mixture.fitted(joint[::8], 3, self._rng))])

    def _fix_for_this_cycle(self) -> None:
        """Fix what this cycle optimizes on, since the modes may change before the next."""
        modes, transform = self.modes.all, self.modes.transform
        self._counted = list(modes)
        self._slopes = np.array([mode.plane.slope for mode in modes])
        self._laws = PowerLaw.stacked([mode.law for mode in modes])
        self._at_design = self._laws.terms(self.modes.sizes.at(self.modes.s)).sum(axis=1)
        # A response without scatter must end on its safe side, not within the tolerance of it
        self._betas = np.array([mode.beta - 2 * self._tol * mode.plane.is_flat for mode in modes])
        row = {mode: k for k, mode in enumerate(modes)}
        apart = self._members_without_scatter()
        self._apart = [row[mode] for mode in apart]
        self._apart_targets = np.array([mode.plane.radius for mode in apart])
        self.condition_names = [self._task.evaluator.responses[mode.column] for mode in apart]
        self._joined = []
        for k, joined in enumerate(self.joined_modes()):
            quantile = None
            if self._needs_sampling(k, joined):
                target = self._task.targets[k] - self.bias[k]
                quantile = self._quantile(k, joined, transform, target)
            self._joined.append(_Joined(joined, np.array([row[m] for m in joined.modes]), quantile))

    def _needs_sampling(self, k: int, joined: JoinedModes) -> bool:
        if not joined.is_series:
            return True
        first, *others = sorted(joined.modes, key=lambda mode: mode.beta)
        is_system = k == len(self._task.columns)
        if not is_system and first.beta + self.bias[k] > self._task.targets[k] + FAR:
            return False
        curved = [mode for mode in (first, *others) if not mode.plane.is_flat]
        if len(curved) > 1 and (is_system or curved[1].beta < first.beta + FAR):
            return True
        return self._physical and bool(curved)

    def _quantile(
        self, k: int, joined: JoinedModes, transform: Transform, target: float
    ) -> JoinedQuantile:
        def margins(u: Array) -> Array:
            return self._margins(joined.modes, transform, u)

        size = SAMPLES_OF_ONE_MODE if len(joined.modes) == 1 else SAMPLES_OF_SEVERAL
        sample = joined.sample(margins, target, size, self._rng, self._samples.get(k))
        self._samples[k] = sample
        return joined.quantile(margins(sample.u), sample, target)

    def _shifts(self, s: Array) -> Array:
        """How much each mode's beta at s differs from that at the present design."""
        terms = self._laws.terms(self.modes.sizes.at(s)).sum(axis=1)
        return (terms - self._at_design) / self._slopes

    def _rates(self, s: Array) -> Array:
        """How fast each mode's beta changes with s."""
        return self._laws.rates_at(self.modes.sizes.at(s)) / self._slopes[:, None]

    def _set_mode_targets(self, s: Array) -> None:
        """Tell each mode the beta at which some constraint would just be met."""
        betas, targets = self._betas + self._shifts(s), self._task.targets
        target_betas, least_betas = np.full((2, len(betas)), -np.inf)
        target_betas[self._apart] = least_betas[self._apart] = self._apart_targets
        for c, margin, target in zip(self._joined, self.margins(s), targets, strict=True):
            own = (betas[c.rows] - margin).clip(min(target, 0) - FAR, target + FAR)
            target_betas[c.rows] = np.maximum(target_betas[c.rows], own)
            mattering = own.clip(max=max(own.min(), target) + NEGLIGIBLE)
            least_betas[c.rows] = np.maximum(least_betas[c.rows], mattering)
        for mode, target_beta, least_beta in zip(
            self._counted, target_betas, least_betas, strict=True
        ):
            mode.target_beta, mode.least_beta = float(target_beta), float(least_beta)
