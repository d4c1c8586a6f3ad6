"""The predictions with their errors, that of the fitted parameters included.

After REML the MSE is g₁ + g₂ + 2g₃ (Prasad and Rao 1990; Das, Jiang and Rao 2004). A posterior
variance is that at the parameters' mode, plus what their spread adds (Kass and Steffey 1989).
"""

from dataclasses import dataclass, replace

import numpy as np

from comarca.methods.arrays import Floats, Ints
from comarca.methods.borrowing.derivatives import Derivatives
from comarca.methods.borrowing.equations import Equations, flat, squared
from comarca.methods.borrowing.fitting import Fit, Renewal, fit_effects, mean_near_zero

# g₃ shrinks as the cells grow in number, and so can the number of probes that measure it.
PROBED_CELLS, FEWEST_PROBES, MOST_PROBES = 600_000, 2, 200
WELL_MEASURED = 30_000
DRAWN_AT_ONCE = 2_000_000


@dataclass(frozen=True, repr=False)
class Posterior:
    mean: Floats  # (D, M)
    covariance: Floats  # (D, M, M) of the errors
    parameter_covariance: Floats  # (J, J)
    equations: Equations  # at which the errors are taken
    drift: Floats  # (D, M, J) the mean's response to one standard error in each direction

    def draws(self, cells: Ints, count: int, stream: np.random.Generator) -> Floats:
        """(S, D, C) of the true values of these cells, jointly over all domains."""
        equations = self.equations
        rest = equations.rest[:, cells]
        own = _root((rest @ equations.own)[:, :, cells])
        common = flat(
            np.concatenate(
                [rest @ equations.x @ equations.coefficient_root, self.drift[:, cells]], axis=2
            )
        )
        draws = np.empty((count, *own.shape[:2]))
        size = max(1, DRAWN_AT_ONCE // len(common))
        for start in range(0, count, size):
            batch = min(size, count - start)
            errors = own @ stream.standard_normal((*own.shape[:2], batch))
            errors += (common @ stream.standard_normal((common.shape[1], batch))).reshape(
                errors.shape
            )
            if equations.factor:
                errors += (rest @ equations.loading)[..., None] * _field_draws(
                    equations, batch, stream
                )[:, None]
            draws[start : start + batch] = errors.transpose(2, 0, 1)
        draws += equations.mean[:, cells]
        return draws


def posterior_of(fit: Fit, stream: np.random.Generator, renew: Renewal | None = None) -> Posterior:
    mean, fit = fit.equations.mean, _without_known_bias(fit, renew)
    if fit.search.method == "bayes":
        equations, (information, slopes) = fit.equations, fit.derivatives.observed
        root = _inverse_root(information + fit.search.prior(equations.values)[2])
        spread = drift = slopes @ root
    else:
        derivatives = _away_from_zero(fit)
        equations = derivatives.equations
        # Among very many cells the data's own residuals measure it as well as a few probes do.
        if mean.size >= WELL_MEASURED and derivatives is fit.derivatives:
            information = derivatives.observed[0]
        else:
            information, _ = derivatives.responses(_probes(equations, stream), equations)
        root = _inverse_root(information + equations.effects.scale_precision)
        known = equations.given_coefficients()
        _, slopes = derivatives.responses(_probes(known, stream), known)
        # The second g₃ is for the bias of g₁, which a raised variance has made up for.
        times = np.sqrt(2 if derivatives is fit.derivatives else 1)
        spread = (slopes.reshape(-1, len(root)) @ (times * root)).reshape(*mean.shape, -1)
        drift = derivatives.observed[1] @ (times * root)
    covariance = equations.covariance + spread @ spread.mT + squared(equations.mean - mean)
    return Posterior(mean, covariance, root @ root.T, equations, drift)


def _without_known_bias(fit: Fit, renew: Renewal | None) -> Fit:
    """The fit under which errors are taken. ML's variances are too small. So are a random walk's
    steps, if part of each period's movement passes again."""
    search, data, values = fit.search, fit.equations.data, fit.equations.values
    if search.method == "ml":
        search = replace(search, method="reml")
        fit = fit_effects(search, data, values, renew)
    if search.effects.time != "random_walk" or len(search.effects.positions) < 3:
        return fit
    wider = replace(search, effects=replace(search.effects, has_passing=True))
    start, is_old = wider.start(0), wider.effects.groups != "passing"
    start[is_old] = fit.equations.values
    found = fit_effects(wider, data, start, renew)
    return fit if wider.is_zero(found.equations.values)[~is_old].all() else found


def _away_from_zero(fit: Fit) -> Derivatives:
    """The formula would take a variance of zero at its word. So errors are taken at no less than
    the variance that such an estimate leads one to expect."""
    effects, values = fit.search.effects, fit.equations.values
    information = np.maximum(fit.derivatives.observed[0].diagonal(), _least_information(fit))
    least = np.minimum(mean_near_zero(effects) / np.sqrt(information), fit.search.unit)
    is_low = (effects.kinds == "variance") & (effects.groups != "passing") & (values < least)
    if not is_low.any():
        return fit.derivatives
    return Derivatives(fit.search.equations(fit.equations.data, np.where(is_low, least, values)))


def _least_information(fit: Fit) -> Floats:
    """(J,) The average information vanishes with the residuals; the expected one does not."""
    derivatives = fit.derivatives
    if not fit.search.is_zero(fit.equations.values).any():
        return np.full(len(fit.equations.values), np.finfo(float).tiny)
    probes = _probes(fit.equations, np.random.default_rng(0), most=8)
    return np.asarray(
        derivatives.responses(probes, fit.equations)[0].diagonal().clip(np.finfo(float).tiny)
    )


def _probes(equations: Equations, stream: np.random.Generator, most: int = MOST_PROBES) -> Floats:
    """(D, M, B) whose outer products add up to P: exactly in a small model, else on average."""
    data = equations.data
    root = equations.field_root() if equations.factor else np.empty((0, 0))
    sizes = np.cumsum([data.y.size, root.shape[0], len(equations.precision)])
    if sizes[-1] * data.y.size <= PROBED_CELLS and most == MOST_PROBES:
        noise = np.eye(sizes[-1])
    else:
        count = int(np.clip(PROBED_CELLS // data.y.size // 2, FEWEST_PROBES, most))
        noise = stream.choice([-1.0, 1.0], (sizes[-1], count)) / np.sqrt(count)
    of_cells, of_nodes, of_slopes = np.split(noise, sizes[:-1])
    unseen = np.eye(data.y.shape[1]) * ~data.seen[:, None]
    half = np.linalg.cholesky(equations.weights + unseen) - unseen
    return equations.solve_weighted(
        half @ of_cells.reshape(*data.y.shape, -1),
        root.T @ of_nodes if equations.factor else 0.0,
        np.sqrt(equations.precision)[:, None] * of_slopes,
    ).weighted


def _field_draws(equations: Equations, count: int, stream: np.random.Generator) -> Floats:
    """(D, S) errors of the domains' shared effects, given the coefficients."""
    assert equations.factor
    members, root = equations.effects.members, equations.field_root()
    seen = np.sqrt(equations.pull @ equations.loading)[:, None]
    noise = members.T @ (seen * stream.standard_normal((len(seen), count)))
    noise += root.T @ stream.standard_normal((root.shape[0], count))
    return np.asarray(members @ equations.factor.solve(noise))


def _root(covariances: Floats) -> Floats:
    """Of matrices that may be singular."""
    spread, axes = np.linalg.eigh(covariances)
    return np.asarray(axes * np.sqrt(spread.clip(0))[..., None, :])


def _inverse_root(information: Floats) -> Floats:
    """A direction that the data cannot see moves no prediction either, and is left out."""
    unit = 1 / np.sqrt(information.diagonal().clip(np.finfo(float).tiny))
    spread, axes = np.linalg.eigh(information * unit * unit[:, None])
    return np.asarray(unit[:, None] * axes * np.where(spread > 1e-9, spread.clip(1e-9) ** -0.5, 0))
