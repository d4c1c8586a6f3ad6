"""How the likelihood and the predictions change with the J parameters of the effects.

With V the covariance matrix of the observations, Vⱼ its derivative and α = Py, the score is
(α′Vⱼα − tr PVⱼ)/2, and the average information (Vᵢα)′P(Vⱼα)/2 (Gilmour, Thompson and Cullis 1995).
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from comarca.methods.arrays import Floats
from comarca.methods.borrowing.equations import Equations, flat
from comarca.methods.borrowing.fields import Autoregressive, Shape


class Derivatives:
    def __init__(self, equations: Equations) -> None:
        self.equations, effects = equations, equations.effects
        self._of_own, self._of_loading = effects.own_slopes(equations.values)
        self._of_shared: dict[str, tuple[str, Shape]] = {}  # by parameter: its field, and ∂field
        for name, shape in equations.shapes.items():
            variance, own = effects.one(equations.values, name), effects.fields[name]
            rank = shape.precision.shape[0] - own.constraints.shape[0]
            slope = Shape(-shape.precision / variance**2, -rank / variance, shape.cover)
            self._of_shared[name] = name, slope
            if isinstance(own, Autoregressive):
                slope = _scaled(own.slope(equations.correlation), variance)
                self._of_shared["spatial_correlation"] = name, slope

    @cached_property
    def score(self) -> Floats:
        """(J,)"""
        equations = self.equations
        alpha, pull = equations.solution.weighted[..., 0], equations.pull
        of_slopes = (flat(equations.weighted_x) @ equations.integrated_root).reshape(
            *alpha.shape, -1
        )
        excess = alpha.T @ alpha - equations.weights.sum(axis=0)
        excess += np.tensordot(of_slopes, of_slopes, ([0, 2], [0, 2]))
        excess += (pull.T * equations.field_variances) @ pull
        score = np.tensordot(self._of_own, excess, 2) / 2
        if equations.factor:
            members = equations.effects.members
            lasting = members @ equations.solution.nodes[:, 0]
            taken = members @ equations.taken @ equations.integrated_root
            by_loading = lasting @ alpha - equations.field_variances @ pull
            score += self._of_loading @ (by_loading + np.matvec(of_slopes, taken).sum(axis=0))
        for number, group in enumerate(equations.effects.groups):
            if group in self._of_shared:
                score[number] = self._field_score(*self._of_shared[group])
            elif group == "ridge":
                kept, variance = equations.data.penalised, equations.values[number]
                squares = (equations.solution.coefficients[kept] ** 2).sum()
                squares += (equations.integrated_root[kept] ** 2).sum()
                score[number] = (squares / variance - kept.sum()) / (2 * variance)
        return np.asarray(score)

    def responses(self, alpha: Floats, equations: Equations) -> tuple[Floats, Floats]:
        """For (D, M, B) values of α: the (J, J) average information, summed over the B, and the
        (D, M, B, J) derivatives of the predictions."""
        moved = np.stack(list(self._products(alpha)), axis=-1)
        solution = equations.solve(moved.reshape(*alpha.shape[:2], -1))
        count = moved.shape[-1]
        information = moved.reshape(-1, count).T @ solution.weighted.reshape(-1, count) / 2
        slopes = moved - equations.predict(solution).reshape(moved.shape)
        return (information + information.T) / 2, slopes

    @cached_property
    def observed(self) -> tuple[Floats, Floats]:
        """`responses` to the data: (J, J) and (D, M, J)."""
        information, slopes = self.responses(self.equations.solution.weighted, self.equations)
        return information, slopes[:, :, 0]

    def _field_score(self, name: str, slope: Shape) -> float:
        equations, span = self.equations, self.equations.effects.spans[name]
        assert equations.factor
        known = np.hstack([equations.solution.nodes, equations.taken @ equations.integrated_root])
        squares = np.vdot(known[span], slope.precision @ known[span])
        placed = sparse.eye_array(len(known), format="csr")[span]
        trace = equations.factor.trace(placed.T @ slope.precision @ placed)
        return float(slope.log_determinant - squares - trace) / 2

    def _products(self, alpha: Floats) -> Iterator[Floats]:
        """Vⱼα for each parameter, over the cells that were not seen too."""
        equations = self.equations
        summed = equations.loading @ alpha
        by_cell = np.ascontiguousarray(alpha.transpose(1, 0, 2)).reshape(alpha.shape[1], -1)
        has_scales = equations.factor and "scales" in equations.effects.groups
        covered = self._covered(summed) if has_scales else None
        for number, group in enumerate(equations.effects.groups):
            if group in self._of_shared:
                yield equations.lasting(self._through(*self._of_shared[group], summed))
            elif group == "ridge":
                x = flat(equations.data.x)[:, equations.data.penalised]
                yield (x @ (x.T @ flat(alpha))).reshape(alpha.shape)
            else:
                product = (self._of_own[number] @ by_cell).reshape(len(by_cell), len(alpha), -1)
                product = product.transpose(1, 0, 2)
                if group == "scales" and covered is not None:
                    slope = self._of_loading[number]
                    product += slope[:, None] * covered[:, None]
                    product += equations.lasting(self._covered(slope @ alpha))
                yield product

    def _covered(self, by_domain: Floats) -> Floats:
        """The covariance matrix of the domains' shared effects times (D, B)."""
        equations = self.equations
        parts = [
            equations.effects.one(equations.values, name) * self._through(name, shape, by_domain)
            for name, shape in equations.shapes.items()
        ]
        return np.asarray(sum(parts))

    def _through(self, name: str, shape: Shape, by_domain: Floats) -> Floats:
        effects = self.equations.effects
        by_node = (effects.members.T @ by_domain)[effects.spans[name]]
        return shape.cover(by_node)[effects.fields[name].node]


def _scaled(slope: Shape, variance: float) -> Shape:
    return Shape(
        slope.precision / variance, slope.log_determinant, lambda v: variance * slope.cover(v)
    )
