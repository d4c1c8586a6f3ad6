"""The mixed model equations of y = Xβ + effects + sampling errors, at given parameters.

A domain's own effects are integrated out in D blocks of M cells. What ties the domains together is
left: the fields, in one sparse system, and then the coefficients. No matrix is D by D and dense.
"""

from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from comarca.methods.arrays import Bools, Floats
from comarca.methods.borrowing.effects import Effects
from comarca.methods.borrowing.fields import Shape
from comarca.methods.borrowing.sparse_factor import Factor, Sparse


@dataclass(frozen=True, repr=False)
class Observations:
    y: Floats  # (D, M), zero where not seen
    noise: Floats  # (D, M, M) covariances of the sampling errors
    seen: Bools  # (D, M)
    x: Floats  # (D, M, p)
    precision: Floats  # (p,) of the coefficients' prior; zero is flat
    penalised: Bools  # (p,) whose precision is the ridge's instead
    further: Floats | None = None  # (D, M, M) known covariance that adds to a domain's own effects


@dataclass(frozen=True, repr=False)
class Solution:
    """For B sets of observations."""

    coefficients: Floats  # (p, B)
    nodes: Floats  # (N, B) the fields' effects
    shared: Floats  # (D, M, B) the regression plus the fields
    weighted: Floats  # (D, M, B) Py: the residuals over their covariance matrix


class Equations:
    def __init__(
        self, data: Observations, effects: Effects, values: Floats, is_restricted: bool = True
    ) -> None:
        self.data, self.effects, self.values = data, effects, values
        self.is_restricted, self.loading = is_restricted, effects.loading(values)
        self.own = effects.own_covariance(values) + (0 if data.further is None else data.further)
        self.weights, self._log_determinant = _inverted(self.own + data.noise, data.seen)
        self.pull = self.weights @ self.loading  # (D, M)
        self.precision = data.precision.copy()
        if effects.has_ridge:
            self.precision[data.penalised] = 1 / effects.one(values, "ridge")
            self._log_determinant -= np.log(self.precision[data.penalised]).sum()
        self.correlation = effects.one(values, "spatial_correlation")
        self.shapes: dict[str, Shape] = {
            name: own.shape(self.correlation) for name, own in effects.fields.items()
        }
        self.factor = self._factor() if effects.fields else None
        # The covariates less what the fields would take of them.
        self.taken, self.x = np.zeros((0, data.x.shape[2])), data.x
        if self.factor:
            self.taken = self.factor.solve(effects.members.T @ np.vecmat(self.pull, data.x))
            self.x = data.x - self.lasting(effects.members @ self.taken)
        self.weighted_x = self.weights @ self.x
        self.information = flat(data.x).T @ flat(self.weighted_x) + np.diag(self.precision)
        self.coefficient_root = _root_of_inverse(self.information)

    def lasting(self, by_domain: Floats) -> Floats:
        """(D, B) effects as (D, M, B)."""
        return self.loading[:, None] * by_domain[:, None]

    def solve(self, y: Floats) -> Solution:
        """From (D, M, B) observations."""
        return self.solve_weighted(self.weights @ y)

    def solve_weighted(
        self, weighted: Floats, on_nodes: Floats | float = 0.0, on_slopes: Floats | float = 0.0
    ) -> Solution:
        """From observations times `weights`, and prior means times their precision."""
        right = flat(self.x).T @ flat(weighted) + on_slopes
        if isinstance(on_nodes, np.ndarray):
            right -= self.taken.T @ on_nodes
        coefficients = self.coefficient_root @ (self.coefficient_root.T @ right)
        shared = (flat(self.x) @ coefficients).reshape(weighted.shape)
        nodes = -self.taken @ coefficients
        if self.factor:
            members = self.effects.members
            free = self.factor.solve(members.T @ (self.loading @ weighted) + on_nodes)
            nodes, shared = nodes + free, shared + self.lasting(members @ free)
        return Solution(coefficients, nodes, shared, weighted - self.weights @ shared)

    def predict(self, solution: Solution) -> Floats:
        """(D, M, B) the best linear predictions of every cell, seen or not."""
        return solution.shared + self.own @ solution.weighted

    @cached_property
    def solution(self) -> Solution:
        return self.solve(self.data.y[..., None])

    @cached_property
    def mean(self) -> Floats:
        """(D, M)"""
        return self.predict(self.solution)[..., 0]

    @cached_property
    def integrated_root(self) -> Floats:
        """(p, q) a root of the covariance of those coefficients that the likelihood integrates."""
        return self.coefficient_root if self.is_restricted else self._penalised_root()

    def given_coefficients(self) -> "Equations":
        """For solves that take all coefficients but the ridge's as known."""
        known = copy(self)
        known.coefficient_root = self._penalised_root()
        return known

    def _penalised_root(self) -> Floats:
        kept = self.data.penalised
        root = np.zeros((len(kept), int(kept.sum())))
        root[kept] = _root_of_inverse(self.information[np.ix_(kept, kept)])
        return root

    @cached_property
    def deviance(self) -> float:
        """Minus twice the log likelihood, restricted or not, up to a constant."""
        root = self.integrated_root
        of_coefficients = (
            -2 * np.linalg.slogdet(root if self.is_restricted else root[self.data.penalised])[1]
        )
        # y′Py, from the residuals, so that a large mean does not round it away.
        slopes = self.solution.coefficients[:, 0]
        squares = np.vdot(self.data.y - self.data.x @ slopes, self.solution.weighted)
        of_prior = self.precision @ slopes**2
        return float(self._log_determinant + of_coefficients + squares + of_prior)

    @cached_property
    def field_variances(self) -> Floats:
        """(D,) of the sum of a domain's nodes, given the data and the coefficients."""
        if not self.factor:
            return np.zeros(len(self.data.y))
        nodes = self.effects.nodes
        return np.asarray(sum(self.factor.covariances(a, b) for a in nodes for b in nodes))

    @cached_property
    def rest(self) -> Floats:
        """(D, M, M) how much of an error in the shared part stays in a prediction."""
        return np.asarray(np.eye(len(self.loading)) - self.own @ self.weights)

    @cached_property
    def covariance(self) -> Floats:
        """(D, M, M) of the predictions' errors if the parameters are known: g₁ + g₂."""
        of_slopes = self.rest @ self.x @ self.coefficient_root
        covariance = self.rest @ self.own + of_slopes @ of_slopes.mT
        if self.factor:
            covariance += squared(self.rest @ self.loading) * self.field_variances[:, None, None]
        return np.asarray((covariance + covariance.mT) / 2)

    @cached_property
    def residual_precisions(self) -> Floats:
        """(D, M, M) the blocks of P, which is the covariance matrix of `Solution.weighted`."""
        of_slopes = self.weighted_x @ self.coefficient_root
        of_fields = squared(self.pull) * self.field_variances[:, None, None]
        return np.asarray(self.weights - of_slopes @ of_slopes.mT - of_fields)

    def field_root(self) -> Sparse:
        """R, of which the fields' prior precision matrix is R′R."""
        effects = self.effects
        roots = [
            own.root(self.correlation) / np.sqrt(effects.one(self.values, name))
            for name, own in effects.fields.items()
        ]
        return sparse.block_diag(roots, format="csr")

    def _factor(self) -> Factor:
        effects, precisions = self.effects, []
        for name, shape in self.shapes.items():
            variance = effects.one(self.values, name)
            rank = shape.precision.shape[0] - effects.fields[name].constraints.shape[0]
            self._log_determinant += rank * np.log(variance) - shape.log_determinant
            precisions.append(shape.precision / variance)
        seen = effects.members.T @ sparse.diags_array(self.pull @ self.loading) @ effects.members
        factor = Factor(effects.pattern, sparse.block_diag(precisions) + seen, effects.constraints)
        self._log_determinant += factor.log_determinant
        return factor


def flat(cells: Floats) -> Floats:
    """(D, M, B) as (D·M, B)."""
    return cells.reshape(cells.shape[0] * cells.shape[1], -1)


def squared(rows: Floats) -> Floats:
    """(D, M) to the (D, M, M) outer products."""
    return rows[:, :, None] * rows[:, None, :]


def _inverted(covariances: Floats, seen: Bools) -> tuple[Floats, float]:
    """The inverses over the seen cells, zero elsewhere, and the sum of the log determinants."""
    both = seen[:, :, None] & seen[:, None, :]
    if not seen.all():
        covariances = np.where(both, covariances, np.eye(seen.shape[1]))
    roots = np.linalg.cholesky(covariances)
    diagonal = roots.diagonal(axis1=1, axis2=2)
    # Forward substitution in all domains at once is several times faster than LAPACK in each.
    undone = np.zeros_like(roots)
    for row in range(seen.shape[1]):
        undone[:, row, :row] = -(roots[:, row, None, :row] @ undone[:, :row, :row])[:, 0]
        undone[:, row, row] = seen[:, row]
        undone[:, row, : row + 1] /= diagonal[:, row, None]
    return np.ascontiguousarray(undone.mT) @ undone, 2 * float(np.log(diagonal).sum())


def _root_of_inverse(matrix: Floats) -> Floats:
    return np.asarray(np.linalg.inv(np.linalg.cholesky(matrix)).T)
