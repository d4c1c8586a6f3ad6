"""The fixed, mixed and semiparametric fits behind one interface, for every unit-level predictor."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np

from comarca.errors import listing
from comarca.estimation.chain.job import Job
from comarca.estimation.unit_level.options import UnitKeys
from comarca.estimation.unit_level.smooth.smoothers import (
    Index,
    choose_index,
    index_parameters,
    require_variation,
    smoother_for,
)
from comarca.estimation.unit_level.survey_design import Survey, study_survey
from comarca.methods.arrays import Bools, Floats, Ints
from comarca.methods.unit_level.nested_error import (
    RANK_TOLERANCE,
    Method,
    NestedDesign,
    NestedFit,
    Statistics,
    UnidentifiedError,
    fit_nested,
    nested_design,
    statistics,
    within_variance,
)
from comarca.methods.unit_level.pseudo_eblup import WeightedDesign, reweigh, weighted_design
from comarca.methods.unit_level.robust_nested import RobustFit, fit_resisting
from comarca.methods.unit_level.smooth.bandwidth import cross_validate
from comarca.methods.unit_level.smooth.smoothing import (
    BackfitError,
    Smoother,
)
from comarca.methods.unit_level.twofold import plausible_ratios


@dataclass(frozen=True, repr=False)
class Regression:
    """What replicates share. Its responses run over the respondents in `rows`."""

    rows: Ints  # index into the job's sample
    design: NestedDesign
    group_of_domain: Ints  # (D,) the domain itself, unless `effect_level` is set
    smoother: Smoother
    method: Method
    random_effect: bool
    weighted: WeightedDesign | None
    bandwidth: float | None = None
    deviance_by_bandwidth: dict[float, float] = field(default_factory=dict)
    survey: Survey = field(default_factory=Survey)
    # At κ̂ less and plus its standard error, so that replicates have the error of κ̂ too.
    alternatives: tuple[NestedDesign, ...] = ()
    index: Index | None = None
    refits_index: bool = False  # as a replicate does
    resistant_x: Floats | None = None  # (rows, p) the covariates, if the fit is robust

    @property
    def cluster_ratio(self) -> float:
        return 0.0 if self.design.weighting is None else self.design.weighting.ratio


@dataclass(frozen=True, repr=False)
class UnitFit:
    """B fits. A unit's prediction is x′·slopes + its domain's level."""

    nested: NestedFit  # by group
    group_of_domain: Ints
    directions: Floats | None = None  # (B, q) of a single index
    outlying: Floats | None = None  # (B, T) under a robust fit, each group's chance to be so

    @property
    def slopes(self) -> Floats:
        """(B, p)"""
        return self.nested.slopes

    @property
    def unit_variance(self) -> Floats:
        """(B,)"""
        return self.nested.unit_variance

    @property
    def levels(self) -> Floats:
        """(B, D) intercept + η̂ + v̂. NaN for an unsampled domain under the fixed model."""
        return (self.nested.trend + self.nested.effects)[:, self.group_of_domain]

    @property
    def level_variances(self) -> Floats:
        """(B, D) the variance of a level given the sample: σv²(1 − γ)."""
        return self.nested.effect_variance[:, self.group_of_domain]


def prepare_regression(job: Job, response: Floats, keep: Bools | None = None) -> Regression:
    """Check that the model can be fitted to the kept respondents, and choose its bandwidth.

    `response` runs over the kept respondents, on the scale of the model.
    """
    regression = _arrange(job, keep, None, Survey(), None)
    sample = statistics(regression.design, response[None])
    _require_enough(job, regression.design, sample)
    survey = study_survey(job, regression.rows, regression.design, response)
    regression = _under(job, regression, survey)
    if regression.design.weighting is not None:
        sample = statistics(regression.design, response[None])
        _require_enough(job, regression.design, sample)
    if survey.cluster is not None and (weighting := regression.design.weighting) is not None:
        others = (replace(survey, cluster_ratio=ratio) for ratio in plausible_ratios(weighting))
        designs = tuple(_under(job, regression, other).design for other in others)
        regression = replace(regression, alternatives=designs)
    try:
        if job.estimate.model == "semiparametric":
            regression = replace(regression, index=choose_index(job, regression.design, sample))
            regression = _choose_bandwidth(job, regression, sample)
        fit = fit_statistics(regression, sample)
    except UnidentifiedError:
        raise job.refusal(_absorbed_covariates(job, regression.design)) from None
    except BackfitError:
        raise job.refusal(
            "the additive components cannot be told apart at this bandwidth. Widen `bandwidth`, "
            "or remove one of two area covariates that say the same.",
        ) from None
    if np.isnan(fit.unit_variance[0]):
        raise job.refusal(_NO_UNIT_VARIATION)
    return regression


def for_replicate(
    job: Job, regression: Regression, keep: Bools, stream: np.random.Generator
) -> Regression:
    """The same model and bandwidth, on the respondents that a replicate keeps."""
    ((regression, _),) = among_replicates(regression, [stream])
    if np.array_equal(np.flatnonzero(keep), regression.rows):
        return regression
    survey = replace(regression.survey, cluster_ratio=regression.cluster_ratio)
    kept = _arrange(job, keep, regression.bandwidth, survey, regression.index)
    return replace(kept, refits_index=True)


def among_replicates(
    regression: Regression, streams: Sequence[np.random.Generator]
) -> list[tuple[Regression, Ints | slice]]:
    """The regressions that a batch of replicates is fitted with, each with its replicates."""
    regression = replace(regression, refits_index=True)
    if not regression.alternatives:
        return [(regression, slice(None))]
    drawn = np.array([stream.integers(len(regression.alternatives)) for stream in streams])
    return [
        (replace(regression, design=regression.alternatives[k]), np.flatnonzero(drawn == k))
        for k in np.unique(drawn)
    ]


def regress(regression: Regression, responses: Floats) -> UnitFit:
    """Fit (B, rows) responses at once. Raises ArithmeticError if the design cannot be fitted."""
    design = regression.design
    if regression.resistant_x is not None:
        robust = resist(regression, responses)
        outlying = design.spread(robust.outlying)
        return UnitFit(robust.nested, regression.group_of_domain, outlying=outlying)
    fit = fit_groups(regression, statistics(design, responses))
    if regression.weighted is None:
        return fit
    return replace(fit, nested=reweigh(design, regression.weighted, responses, fit.nested))


def resist(regression: Regression, responses: Floats) -> RobustFit:
    design, x = regression.design, np.asarray(regression.resistant_x)
    return fit_resisting(
        design, x, responses, lambda tamed: fit_statistics(regression, statistics(design, tamed))
    )


def fit_groups(regression: Regression, sample: Statistics) -> UnitFit:
    """The unweighted fit. A replicate of a single-index model finds its own index."""
    nested, index, design = fit_statistics(regression, sample), regression.index, regression.design
    if index is None or regression.bandwidth is None:
        return UnitFit(nested, regression.group_of_domain)
    indices = [index] * len(sample.means)
    if regression.refits_index and 0 < regression.bandwidth < np.inf:
        indices, parts = index.refitted(design, sample, nested), []
        for k, own in enumerate(indices):
            smoother = own.smoother(design.sampled, regression.bandwidth)
            one = Statistics(*(values[k : k + 1] for values in vars(sample).values()))
            parts.append(vars(fit_statistics(replace(regression, smoother=smoother), one)).values())
        nested = NestedFit(*map(np.concatenate, zip(*parts, strict=True)))
    return UnitFit(nested, regression.group_of_domain, np.stack([i.direction for i in indices]))


def fit_statistics(regression: Regression, sample: Statistics) -> NestedFit:
    """The unweighted fit, at the regression's own smoother."""
    return fit_nested(
        regression.design, sample, regression.smoother, regression.method, regression.random_effect
    )


def at_bandwidth(job: Job, regression: Regression, bandwidth: float) -> Regression:
    design = regression.design
    smoother = smoother_for(job, design.sampled, design.groups, bandwidth, regression.index)
    return replace(regression, smoother=smoother, bandwidth=bandwidth)


def residuals(job: Job, regression: Regression, response: Floats, fit: UnitFit) -> Floats:
    """y − x′β̂ − level, for a single fit."""
    sample, rows = job.inputs.sample, regression.rows
    predicted: Floats = sample.x @ fit.slopes[0] + fit.levels[0, sample.domain]
    return response - predicted[rows]


def unseen_law(
    job: Job, regression: Regression, response: Floats, fit: UnitFit
) -> tuple[Floats, Floats, Floats]:
    """(D,) for a single fit: the unseen units' level, its variance, and theirs around it.

    The level holds their clusters' mean effect, and their variance the rest of those effects.
    """
    levels, variances, unit = fit.levels[0], fit.level_variances[0], float(fit.unit_variance[0])
    weighting, shares = regression.design.weighting, regression.survey.shares_among(regression.rows)
    if weighting is None or shares is None:
        return levels, variances, np.full(job.domain_count, unit)
    effects = weighting.shrinkage * weighting.cluster_means(
        residuals(job, regression, response, fit)
    )
    variances = variances * (1 - shares.sums(weighting.shrinkage)) ** 2
    return (
        levels + shares.sums(effects),
        variances + unit * weighting.ratio * shares.unknown(weighting),
        unit * (1 + weighting.ratio * (1 - shares.concentration)),
    )


def parameter_values(job: Job, regression: Regression, fit: UnitFit) -> dict[str, Floats]:
    """(B,) by name. The intercept of a semiparametric fit is the mean of η̂ over sampled domains."""
    nested = fit.nested
    values = dict(zip(job.inputs.columns, nested.slopes.T, strict=True))
    if job.estimate.model != "fixed":
        values = {"intercept": nested.trend[:, regression.design.sampled].mean(axis=1), **values}
    if fit.directions is not None:
        values |= index_parameters(job, fit.directions)
    if regression.random_effect:
        values["area_variance"] = nested.area_variance
    if regression.survey.cluster is not None:
        values["cluster_variance"] = regression.cluster_ratio * nested.unit_variance
    return values | {"unit_variance": nested.unit_variance}


def _arrange(
    job: Job, keep: Bools | None, bandwidth: float | None, survey: Survey, index: Index | None
) -> Regression:
    estimate, sample = job.keys(UnitKeys), job.inputs.sample
    rows = np.arange(len(sample.domain)) if keep is None else np.flatnonzero(keep)
    group_of_domain, groups = np.arange(job.domain_count), job.domain_count
    if estimate.effect_level:
        grouping = job.inputs.domains.groupings[estimate.effect_level]
        group_of_domain, groups = grouping.of_domain, len(grouping.labels)
    if len(rows) == 0:
        raise job.refusal("no respondent is left to fit the model to. Check the response.")
    x = sample.x if keep is None else sample.x[rows]
    design = nested_design(x, group_of_domain[sample.domain[rows]], groups)
    plain = Regression(
        rows=rows,
        design=design,
        group_of_domain=group_of_domain,
        smoother=smoother_for(job, design.sampled, groups, bandwidth, index),
        method=cast(Method, estimate.method),
        random_effect=estimate.random_effect and estimate.model != "fixed",
        weighted=None,
        bandwidth=bandwidth,
        index=index,
        resistant_x=x if estimate.robust else None,
    )
    return _under(job, plain, survey)


def _under(job: Job, regression: Regression, survey: Survey) -> Regression:
    """The same respondents, counted as the survey's design has it."""
    design, rows, sample = regression.design, regression.rows, job.inputs.sample
    regression = replace(regression, survey=survey)
    is_independent = survey.cluster is None and survey.households is None
    keys = job.keys(UnitKeys)
    if keys.weighted and is_independent and keys.model == "mixed" and not keys.robust:
        return replace(regression, weighted=weighted_design(design, sample.weight[rows]))
    if (weighting := survey.weighting(rows, design.member)) is None:
        return regression
    group = design.sampled[design.member]
    design = nested_design(sample.x[rows], group, design.groups, weighting)
    return replace(regression, design=design, weighted=None)


def _choose_bandwidth(job: Job, regression: Regression, sample: Statistics) -> Regression:
    if (given := job.keys(UnitKeys).given_bandwidth) is not None:
        return at_bandwidth(job, regression, given)
    deviances = cross_validate(
        regression.design,
        sample,
        lambda bandwidth: at_bandwidth(job, regression, bandwidth).smoother,
        lambda smoother: fit_statistics(replace(regression, smoother=smoother), sample),
    )
    best = min(deviances, key=deviances.__getitem__, default=np.inf)
    return replace(at_bandwidth(job, regression, best), deviance_by_bandwidth=deviances)


_NO_UNIT_VARIATION = (
    "the covariates and the domain determine the response exactly, so there is no error to "
    "estimate. Check that the response varies within domains and that no covariate is a copy of it."
)


def _require_enough(job: Job, design: NestedDesign, sample: Statistics) -> None:
    estimate, groups = job.keys(UnitKeys), len(design.sampled)
    if design.within_freedom < 1:
        raise job.refusal(
            f"{len(design.member)} respondents in {groups} domains leave nothing to estimate the "
            "variation within domains. Use fewer covariates, or fay_herriot if the survey has one "
            "row per domain.",
        )
    between = 1 + len(design.scale) - design.within_rank
    if estimate.model != "fixed" and groups <= between:
        raise job.refusal(
            f"an area variance needs more than {between} sampled areas, and there are {groups}. "
            'Use finer areas, fewer area covariates, or model = "fixed".',
        )
    if _is_exact(design, sample):
        raise job.refusal(_NO_UNIT_VARIATION)
    require_variation(job, design.sampled)


def _is_exact(design: NestedDesign, sample: Statistics) -> bool:
    """Whether the residuals are no more than the rounding of the sums they come from."""
    of_squares = 1e-13 * sample.squares[0] / len(design.member)
    of_values = (1e-13 * np.abs(sample.means).max()) ** 2
    return bool(within_variance(design, sample)[0] <= max(of_squares, of_values, 1e-300))


def _absorbed_covariates(job: Job, design: NestedDesign) -> str:
    values, vectors = np.linalg.eigh(design.within)
    loadings = np.abs(vectors[:, values <= RANK_TOLERANCE * len(design.member)])
    involved = loadings.max(axis=1, initial=0) > 1e-6
    names = listing(
        f"`{name}`" for name, used in zip(job.inputs.columns, involved, strict=True) if used
    )
    return (
        f"within domains, {names} do not vary or vary only together, so the domains' own effects "
        "absorb them. Remove such a covariate, or use the mixed model or a wider bandwidth."
    )
