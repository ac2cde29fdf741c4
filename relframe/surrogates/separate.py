"""The surrogate for small problems: an emulator of its own for each response."""

from collections.abc import Mapping

import numpy as np

from ..arrays import Array
from .base import Features, Surrogate
from .emulator import Emulator


class SeparateKriging(Surrogate):
    """Takes the arguments of `Emulator`. It needs the fewest runs, and the most time for each."""

    def __init__(self, spaces: Mapping[str, Features], plain: bool = False) -> None:
        self._spaces, self._plain = spaces, plain
        self._emulators: list[Emulator] = []
        self._n_seen = 0

    def fit(self, u: Array, values: Array, levels: Array) -> None:
        if not self._emulators:
            self.errors = self._emulators = [Emulator(self._spaces, self._plain) for _ in values.T]
        for emulator, y in zip(self._emulators, values.T, strict=True):
            if 0 < self._n_seen < len(u):
                emulator.check(u[self._n_seen :], y[self._n_seen :])
            emulator.fit(u, y, levels)
        self._n_seen = len(u)

    def predict(self, u: Array) -> tuple[Array, Array]:
        mean, std = zip(*(emulator.predict(u) for emulator in self._emulators), strict=True)
        return np.column_stack(mean), np.column_stack(std)

    def values(self, u: Array) -> Array:
        return np.column_stack([emulator.value(u) for emulator in self._emulators])

    def warp(self, level: Array | float) -> Array:
        columns = np.broadcast_to(level, np.shape(level) or len(self._emulators)).T
        pairs = zip(self._emulators, columns, strict=True)
        return np.array([emulator.warp(column) for emulator, column in pairs]).T

    def unwarp(self, warped: Array) -> Array:
        pairs = zip(self._emulators, warped.T, strict=True)
        return np.column_stack([emulator.warp.invert(column) for emulator, column in pairs])

    @property
    def is_rough(self) -> bool:
        return any(emulator.is_rough for emulator in self._emulators)

    @property
    def was_far_off(self) -> bool:
        return any(emulator.calibration.was_far_off for emulator in self._emulators)

    @property
    def needs_more_runs(self) -> bool:
        return any(emulator.needs_more_runs for emulator in self._emulators)

    def modes(self, side: float) -> list[tuple[int, Array]]:
        emulators = enumerate(self._emulators)
        return [(j, rows) for j, emulator in emulators for rows in emulator.modes(side)]
