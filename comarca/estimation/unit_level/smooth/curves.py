"""`smooth_covariates`: each gets the columns of a spline, whose knots the sample chooses."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from scipy.special import expit, ndtri

from comarca.blas import single_threaded
from comarca.errors import InputError
from comarca.estimation.chain.findings import Check, Findings, Note, Series
from comarca.estimation.chain.inputs import Curve, Inputs, Sample
from comarca.estimation.unit_level.options import UnitKeys
from comarca.methods.arrays import Bools, Floats, Ints, group_means, group_sums
from comarca.methods.unit_level.robust_nested import pulled_in
from comarca.methods.unit_level.smooth import splines
from comarca.methods.unit_level.smooth.splines import Spline
from comarca.schemas.estimate import LINEAR_PREDICTOR, EstimateSpec

CELLS_AT_ONCE = 500_000
CHART_POINTS = 60
MOST_BEYOND_SAMPLE = 0.1  # of a domain's units


@dataclass(frozen=True, repr=False)
class Bends:
    """The splines that the sample chose. Their columns come after all others."""

    places: tuple[int, ...] = ()  # of their covariates among the columns
    splines: tuple[Spline, ...] = ()
    seen: tuple[tuple[float, float], ...] = ()  # each covariate's range in the sample

    @property
    def width(self) -> int:
        return sum(spline.width for spline in self.splines)

    def extended(self, x: Floats) -> Floats:
        pairs = zip(self.places, self.splines, strict=True)
        return np.hstack([x, *(own.bends(x[:, k]) for k, own in pairs)]) if self.width else x

    def are_beyond(self, x: Floats) -> list[Floats]:
        """For each covariate, a one in the rows outside the sample's range."""
        pairs = zip(self.places, self.seen, strict=True)
        return [((x[:, k] < low) | (x[:, k] > high)).astype(float) for k, (low, high) in pairs]

    def bounds(self, straight: Floats) -> Floats:
        """On the size of every column, given those of the columns without the bends."""
        found = [straight]
        for place, spline in zip(self.places, self.splines, strict=True):
            middles = (spline.knots[1:] + spline.knots[:-1]) / 2
            points = np.r_[-straight[place], straight[place], middles]
            found.append(2 * np.abs(spline.bends(points)).max(axis=0, initial=1))
        return np.concatenate(found)


def bends_for(keys: EstimateSpec, inputs: Inputs) -> Bends:
    if not keys.smooth_covariates:
        return Bends()
    places, x = [_place(inputs, name) for name in keys.smooth_covariates], inputs.sample.x
    with single_threaded():
        chosen = _choose(cast(UnitKeys, keys), inputs.sample, places)
    return Bends(
        tuple(places), tuple(chosen), tuple((x[:, k].min(), x[:, k].max()) for k in places)
    )


def with_curves(estimate: EstimateSpec, inputs: Inputs) -> Inputs:
    """The inputs, with the columns `name~1`, `name~2`, … in the sample, the means and the cells."""
    bends, cells, domains = bends_for(estimate, inputs), inputs.cells, len(inputs.domains.codes)
    if not bends.places:
        return inputs
    assert cells is not None
    persons = cells.count if cells.persons is None else cells.count * cells.persons
    sums = np.zeros((len(inputs.columns) + bends.width, domains))
    for start in range(0, len(persons), CELLS_AT_ONCE):
        rows = slice(start, start + CELLS_AT_ONCE)
        weighted = bends.extended(cells.x[rows]).T * persons[rows]
        sums += group_sums(weighted, cells.domain[rows], domains)
    of_bends = sums[len(inputs.columns) :] / group_sums(persons, cells.domain, domains)
    beyond = group_means(np.array(bends.are_beyond(cells.x)), cells.count, cells.domain, domains)
    link = cast(UnitKeys, estimate).link
    is_linear = estimate.predictor == LINEAR_PREDICTOR and link == "identity"
    return replace(
        with_bends(inputs, bends, of_bends.T, beyond),
        cells=None if is_linear else replace(cells, x=bends.extended(cells.x)),
    )


def with_bends(inputs: Inputs, bends: Bends, means: Floats, beyond: Floats) -> Inputs:
    """All but the cells, from the bends' (D, width) means and the (curves, D) shares beyond."""
    sample, findings, curves, added = inputs.sample, inputs.findings, [], list[str]()
    for place, spline, shares in zip(bends.places, bends.splines, beyond, strict=True):
        name, x = inputs.columns[place], np.zeros((CHART_POINTS, len(inputs.columns)))
        added += [f"{name}~{k + 1}" for k in range(spline.width)]
        findings += _describe(name, spline, shares)
        x[:, place] = _chart_grid(sample.x[:, place])
        rows_of_chart = bends.extended(x)
        curves.append(Curve(name, x[:, place], rows_of_chart - rows_of_chart.mean(axis=0)))
    return replace(
        inputs,
        sample=replace(sample, x=bends.extended(sample.x)),
        columns=(*inputs.columns, *added),
        means=np.hstack([np.asarray(inputs.means), means]),
        curves=tuple(curves),
        findings=findings,
    )


def curve_series(inputs: Inputs, slopes: Floats, covariance: Floats) -> Findings:
    """From the (p,) slopes of all columns, and their (p, p) covariance."""
    series = (
        Series(
            "curve",
            curve.values,
            curve.rows @ slopes,
            curve.name,
            np.sqrt(np.vecdot(curve.rows @ covariance, curve.rows).clip(0)),
        )
        for curve in inputs.curves
    )
    return Findings(series=tuple(series))


def _place(inputs: Inputs, name: str) -> int:
    if name not in inputs.columns:
        raise InputError(
            f"`{name}` holds categories, and only numbers can be smoothed. Remove it from "
            "`smooth_covariates`."
        )
    return inputs.columns.index(name)


def _choose(estimate: UnitKeys, sample: Sample, places: list[int]) -> list[Spline]:
    y, used = _on_model_scale(estimate, sample.y)
    if len(np.unique(y[used])) < 2:  # which the fit refuses, with its reason
        return [splines.STRAIGHT] * len(places)
    y, x, domain = y[used], sample.x[used], np.unique(sample.domain[used], return_inverse=True)[1]
    options = [splines.candidates_for(x[:, place]) for place in places]
    bends = [[s.bends(x[:, p]) for s in own] for p, own in zip(places, options, strict=True)]
    straight = np.column_stack([np.ones(len(y)), (x - x.mean(axis=0)) / x.std(axis=0).clip(1e-300)])
    pilot = np.hstack([straight, *(own[min(4, len(own) - 1)] for own in bends)])
    y, weights = _working_response(estimate.link, y, pilot)
    root = np.sqrt(weights)
    errors = y - pilot @ np.linalg.lstsq(pilot * root[:, None], y * root)[0]
    pulls = _pulls(errors, weights, domain)[domain]

    def whitened(columns: Floats) -> Floats:
        means = group_means(columns.T, weights, domain, int(domain.max()) + 1)
        return np.asarray(((columns.T - pulls * means[..., domain]) * root).T)

    blocks = [[whitened(block) for block in own] for own in bends]
    chosen = splines.choose_splines(whitened(y), whitened(straight), blocks, len(y))
    return [own[choice] for own, choice in zip(options, chosen, strict=True)]


def _on_model_scale(estimate: EstimateSpec, y: Floats) -> tuple[Floats, Bools]:
    """The response about as its predictor will fit it, and the respondents that it has."""
    used = np.ones(len(y), dtype=bool)
    if estimate.predictor == "quantile_mapped":
        ordered = np.sort(y)
        ranks = ordered.searchsorted(y) + ordered.searchsorted(y, "right")
        return ndtri(ranks / (2 * len(y))), used
    if estimate.scale != "none":
        return np.log(np.where(y > 0, y, 1.0)), y > 0
    return (pulled_in(y) if estimate.robust else y), used


def _working_response(link: str, y: Floats, x: Floats) -> tuple[Floats, Floats]:
    """The regression that matches the link's likelihood without area effects, and its weights."""
    if link == "identity":
        return y - y.mean(), np.ones(len(y))
    means = (y + y.mean()) / 2
    scores = np.log(means / (1 - means) if link == "logit" else means)
    for _ in range(6):
        means = expit(scores) if link == "logit" else np.exp(scores)
        weights = means * (1 - means) if link == "logit" else means
        working = scores + (y - means) / weights
        products = (x.T * weights) @ x + 1e-3 * np.eye(x.shape[1])
        scores = (x @ np.linalg.solve(products, (weights * working) @ x)).clip(-20, 20)
    return working, weights


def _pulls(errors: Floats, weights: Floats, domain: Ints) -> Floats:
    """(G,) the share of a domain's mean whose removal leaves independent errors."""
    sizes = np.bincount(domain, weights)
    means = np.bincount(domain, weights * errors) / sizes
    unit = weights @ (errors - means[domain]) ** 2 / max(len(errors) - len(sizes), 1)
    ratio = max((sizes @ means**2 / max(float(unit), 1e-300) - len(sizes)) / sizes.sum(), 0.0)
    return np.asarray(1 - 1 / np.sqrt(1 + sizes * min(ratio, 1e6)))


def _chart_grid(values: Floats) -> Floats:
    """Between round numbers, so that no respondent's value shows."""
    low, high = np.quantile(values, [0.02, 0.98])
    step = 10 ** np.floor(np.log10(max(high - low, values.std()) / 5))
    return np.linspace(np.floor(low / step) * step, np.ceil(high / step) * step, CHART_POINTS)


def _describe(name: str, spline: Spline, beyond: Floats) -> Findings:
    verdict = f"The sample shows no bend in `{name}`, so it enters as a straight line."
    if spline.width:
        verdict = f"`{name}` enters as a curve with {spline.width + 1} degrees of freedom."
    text = f"the curve in `{name}` is extrapolated for many of its units"
    return Findings(
        checks=(Check(f"smoothness:{name}", spline.width + 1, verdict),),
        notes=(Note(text, beyond > MOST_BEYOND_SAMPLE, "caution"),),
    )
