"""A sparse polynomial: for a few variables that matter, among many that act as noise."""

import numpy as np
from scipy import linalg

from ..arrays import Array
from .training import Training

LEADING = 6  # inputs whose products are terms too
PASSES = 8


class SparsePolynomial:
    """Linear terms, squares, and products of the leading inputs, by sparse Bayesian regression.

    Each term has a prior variance of its own, which MacKay's rule fits to the evidence. It is drawn
    towards that of the terms of its kind, so that many small effects are not all taken for noise.
    """

    name = "a sparse polynomial"

    def fit(self, training: Training) -> None:
        self._first = training.blocks[training.spaces[0]]
        self._leading, self._width = np.arange(0), training.n_inputs
        measured = training[training.is_measured] if training.is_measured.sum() > 2 else training
        self._regress(measured)
        predicted = self.predict(training.inputs)[0]
        columns = training.columns(training.spaces[0])
        inputs = training.inputs[:, columns] - training.inputs[:, columns].mean(axis=0)
        slopes = linalg.solve(inputs.T @ inputs + np.eye(len(columns)), inputs.T @ predicted)
        self._leading = columns[np.argsort(-np.abs(slopes).max(axis=1))[:LEADING]]
        self._regress(training.imputed(predicted) if measured is not training else training)

    def _terms(self, inputs: Array) -> list[Array]:
        leading = inputs[:, self._leading]
        i, j = np.triu_indices(leading.shape[1])
        return [
            np.ones((len(inputs), 1)),
            inputs[:, : self._width],
            (inputs[:, self._first] ** 2 - 1) / 2,
            leading[:, i] * leading[:, j] / 2,
        ]

    def _regress(self, training: Training) -> None:
        blocks = self._terms(training.inputs)
        kinds = np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks])
        terms, scales = np.hstack(blocks), np.maximum(training.y.std(axis=0), 1e-12)
        y = training.y / scales
        gram, projected = terms.T @ terms, terms.T @ y
        priors, noise = np.where(kinds == 0, 1e4, 1 / self._width), 0.1
        for _ in range(PASSES):
            ridge = (
                1 / priors + 1e-12 * gram.diagonal() / noise
            )  # lest the factor run out of digits
            factor = linalg.cholesky(gram / noise + np.diag(ridge), lower=True)
            whiten = linalg.lapack.dtrtri(factor, lower=True)[0]
            weights = whiten.T @ (whiten @ projected) / noise
            settled = (1 - (whiten**2).sum(axis=0) / priors).clip(1e-9, 1)
            misfits = ((y - terms @ weights) ** 2).sum(axis=0) / max(len(y) - settled.sum(), 1)
            noise, sizes = max(misfits.mean(), 1e-8), (weights**2).mean(axis=1)
            usual = np.array([np.median((sizes / settled)[kinds == k]) for k in np.unique(kinds)])
            priors[1:] = ((sizes + 2 * usual[kinds]) / (settled + 2))[1:] + 1e-12
        self._weights = weights * scales
        self._std = scales * np.sqrt(np.maximum(misfits, 1e-8) * (1 + settled.sum() / len(y)))

    def predict(self, inputs: Array) -> tuple[Array, Array]:
        mean = np.hstack(self._terms(inputs)) @ self._weights
        return mean, np.broadcast_to(self._std, mean.shape)
