"""`smooth_covariates`: each gets the columns of a spline, whose knots the sample chooses."""

from dataclasses import replace
from typing import cast

import numpy as np
from scipy.special import expit, ndtri

from comarca.blas import single_threaded
from comarca.errors import InputError
from comarca.estimation.chain.findings import Check, Findings, Note, Series
from comarca.estimation.chain.inputs import Cells, Curve, Inputs, Sample
from comarca.estimation.unit_level.options import UnitKeys
from comarca.methods.arrays import Bools, Floats, Ints, group_means, group_sums
from comarca.methods.unit_level import splines
from comarca.methods.unit_level.robust_nested import pulled_in
from comarca.methods.unit_level.splines import Spline
from comarca.schemas.estimate import LINEAR_PREDICTOR, EstimateSpec

CELLS_AT_ONCE = 500_000
CHART_POINTS = 60
MOST_BEYOND_SAMPLE = 0.1  # of a domain's units


def with_curves(keys: EstimateSpec, inputs: Inputs) -> Inputs:
    """The inputs, with the columns `name~1`, `name~2`, … after all others."""
    estimate = cast(UnitKeys, keys)
    if not estimate.smooth_covariates:
        return inputs
    sample, cells, means = inputs.sample, inputs.cells, inputs.means
    assert cells is not None and means is not None
    places = [_place(inputs, name) for name in estimate.smooth_covariates]
    with single_threaded():
        chosen = list(zip(places, _choose(estimate, sample, places), strict=True))

    def extended(x: Floats) -> Floats:
        return np.hstack([x, *(spline.bends(x[:, place]) for place, spline in chosen)])

    added = [f"{inputs.columns[p]}~{k + 1}" for p, spline in chosen for k in range(spline.width)]
    persons = cells.count if cells.persons is None else cells.count * cells.persons
    sums = np.zeros((len(inputs.columns) + len(added), len(means)))
    for start in range(0, len(persons), CELLS_AT_ONCE):
        rows = slice(start, start + CELLS_AT_ONCE)
        sums += group_sums(
            extended(cells.x[rows]).T * persons[rows], cells.domain[rows], len(means)
        )
    of_bends = sums[len(inputs.columns) :] / group_sums(persons, cells.domain, len(means))
    findings, curves = inputs.findings, []
    for place, spline in chosen:
        findings += _describe(inputs, cells, place, spline)
        x = np.zeros((CHART_POINTS, len(inputs.columns)))
        x[:, place] = _chart_grid(sample.x[:, place])
        rows_of_chart = extended(x)
        centred = rows_of_chart - rows_of_chart.mean(axis=0)
        curves.append(Curve(inputs.columns[place], x[:, place], centred))
    is_linear = estimate.predictor == LINEAR_PREDICTOR and estimate.link == "identity"
    return replace(
        inputs,
        sample=replace(sample, x=extended(sample.x)),
        columns=(*inputs.columns, *added),
        means=np.hstack([means, of_bends.T]),
        cells=None if is_linear else replace(cells, x=extended(cells.x)),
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


def _describe(inputs: Inputs, cells: Cells, place: int, spline: Spline) -> Findings:
    name, seen, values = inputs.columns[place], inputs.sample.x[:, place], cells.x[:, place]
    verdict = f"The sample shows no bend in `{name}`, so it enters as a straight line."
    if spline.width:
        verdict = f"`{name}` enters as a curve with {spline.width + 1} degrees of freedom."
    outside = 1.0 * ((values < seen.min()) | (values > seen.max()))
    beyond = group_means(outside, cells.count, cells.domain, len(inputs.domains.codes))
    text = f"the curve in `{name}` is extrapolated for many of its units"
    return Findings(
        checks=(Check(f"smoothness:{name}", spline.width + 1, verdict),),
        notes=(Note(text, beyond > MOST_BEYOND_SAMPLE, "caution"),),
    )
