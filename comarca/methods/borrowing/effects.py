"""Which random effects a model has, their parameters, and the covariance that those give.

A domain has M = T·K cells: K figures in each of T periods, the periods varying slowest. Its own
effects are a lasting one and one that moves (Rao and Yu 1994). The fields add lasting effects that
it shares with other domains (Marhuenda, Molina and Morales 2013).
"""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations
from typing import Literal

import numpy as np
from scipy import sparse

from comarca.methods.arrays import Bools, Floats, Ints
from comarca.methods.borrowing.fields import Autoregressive, Field
from comarca.methods.borrowing.sparse_factor import Pattern, Sparse

Time = Literal["none", "ar1", "random_walk"]
Kind = Literal["variance", "correlation", "scale"]

# The prior standard deviation of the change in the effects' log size from a period to the next.
SCALE_STEP = 0.15


@dataclass(frozen=True, repr=False)
class Effects:
    positions: Ints  # (T,) of the periods in time, rising from 0
    time: Time = "none"
    has_scales: bool = False
    figures: int = 1  # K
    fields: dict[str, Field] = field(default_factory=dict)  # "spatial" and "region"
    has_ridge: bool = False
    has_passing: bool = False  # an effect that lasts for one period only

    @cached_property
    def layout(self) -> list[tuple[str, Kind]]:
        """The group and the kind of each parameter."""
        periods, k = len(self.positions), self.figures
        moves = self.time != "none" and periods > 1
        is_sar = isinstance(self.fields.get("spatial"), Autoregressive)
        counts: list[tuple[str, Kind, int]] = [
            ("area", "variance", k * (not is_sar)),
            ("area_pairs", "correlation", k * (k - 1) // 2),
            ("time", "variance", k * moves),
            ("time_pairs", "correlation", k * (k - 1) // 2 * moves),
            # Two periods cannot tell a correlated effect from a lasting one.
            ("time_correlation", "correlation", self.time == "ar1" and periods > 2),
            ("passing", "variance", k * self.has_passing),
            ("scales", "scale", (periods - 1) * self.has_scales),
            *((name, "variance", 1) for name in self.fields),
            ("spatial_correlation", "correlation", is_sar),
            ("ridge", "variance", self.has_ridge),
        ]
        return [(name, kind) for name, kind, count in counts for _ in range(count)]

    @cached_property
    def groups(self) -> Ints:
        return np.array([name for name, _ in self.layout])

    @cached_property
    def kinds(self) -> Ints:
        return np.array([kind for _, kind in self.layout])

    @cached_property
    def is_main(self) -> Bools:
        """(J,) the variance of the area effects, if one parameter holds all of it."""
        lasting = {"area", "spatial"} & set(self.groups.tolist())
        return np.isin(self.groups, list(lasting)) & (len(lasting) == 1)

    def one(self, values: Floats, group: str) -> float:
        """A parameter that is alone in its group; zero if the model lacks it."""
        return float(values[self.groups == group].sum())

    def scales(self, values: Floats) -> Floats:
        """(T,) the effects' size in each period, against the last."""
        logs = values[self.groups == "scales"]
        return np.exp(np.append(logs, 0.0)) if logs.size else np.ones(len(self.positions))

    def loading(self, values: Floats) -> Floats:
        """(M,) what a unit of a lasting effect adds to each cell."""
        return np.repeat(self.scales(values), self.figures)

    def between_figures(self, values: Floats, group: str) -> Floats:
        """(K, K) covariances. Partial correlations keep any values valid (Joe 2006)."""
        variances, root = values[self.groups == group], np.eye(self.figures)
        if not variances.size:
            return 0 * root
        pairs = combinations(range(self.figures), 2)
        for (first, second), partial in zip(
            pairs, values[self.groups == f"{group}_pairs"], strict=True
        ):
            root[second, first] = partial * root[second, second]
            root[second, second] *= np.sqrt(1 - partial**2)
        root *= np.sqrt(variances)[:, None]
        return root @ root.T

    def own_covariance(self, values: Floats) -> Floats:
        """(M, M) of a domain's own effects."""
        at, correlation = self.positions, self.one(values, "time_correlation")
        moving = correlation ** np.abs(at[:, None] - at) / (1 - correlation**2)
        if self.time == "random_walk":
            moving = np.minimum.outer(at, at)
        whole = np.kron(np.ones(moving.shape), self.between_figures(values, "area"))
        whole += np.kron(moving, self.between_figures(values, "time"))
        if self.has_passing:
            whole += np.diag(np.tile(values[self.groups == "passing"], len(at)))
        loading = self.loading(values)
        return np.asarray(whole * np.outer(loading, loading))

    def own_slopes(self, values: Floats) -> tuple[Floats, Floats]:
        """(J, M, M) and (J, M): the derivatives of `own_covariance` and of `loading`."""
        steps = 1e-5 * np.where(self.kinds == "variance", values, 1.0)
        covariances, loadings = [], []
        for number, move in enumerate(np.diag(steps)):
            # A small variance's step would be lost beside a large one, so the others are left out.
            group, at = self.groups[number], values
            if group in ("area", "time", "passing"):
                at = np.where((self.kinds == "variance") & (self.groups != group), 0.0, values)
            covariances.append(self.own_covariance(at + move) - self.own_covariance(at - move))
            loadings.append(self.loading(at + move) - self.loading(at - move))
        return np.array(covariances) / (2 * steps[:, None, None]), loadings / (2 * steps[:, None])

    @cached_property
    def scale_precision(self) -> Floats:
        """(J, J) of the random walk that keeps few or noisy domains from setting wild scales."""
        precision, own = np.zeros((len(self.layout),) * 2), self.groups == "scales"
        if own.any():
            steps = np.diff(np.eye(len(self.positions)), axis=0)[:, :-1]
            steps /= SCALE_STEP * np.sqrt(np.diff(self.positions))[:, None]
            precision[np.ix_(own, own)] = steps.T @ steps
        return precision

    @cached_property
    def spans(self) -> dict[str, slice]:
        """Where each field's nodes lie among those of all fields."""
        ends = np.cumsum([0, *(own.links.shape[0] for own in self.fields.values())]).tolist()
        return {name: slice(*ends[k : k + 2]) for k, name in enumerate(self.fields)}

    @cached_property
    def nodes(self) -> list[Ints]:
        """(D,) for each field."""
        return [own.node + self.spans[name].start for name, own in self.fields.items()]

    @cached_property
    def members(self) -> Sparse:
        """(D, N) adds up a domain's nodes."""
        own = sparse.eye_array(max(span.stop for span in self.spans.values()), format="csr")
        return sum(own[nodes] for nodes in self.nodes)

    @cached_property
    def constraints(self) -> Sparse:
        return sparse.block_diag([own.constraints for own in self.fields.values()], format="csr")

    @cached_property
    def pattern(self) -> Pattern:
        links = sparse.block_diag([own.links for own in self.fields.values()])
        return Pattern(links + self.members.T @ self.members)
