"""Rates from the Bayesian logit-normal model with area covariates (Klungøy 2001, section 3.2)."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from comarca.estimation.binomial.counts import Counts, count_answers, require_areas
from comarca.estimation.binomial.figures import Chances, predict_rates, require_room
from comarca.estimation.chain.ensembles.spread import describe_spread
from comarca.estimation.chain.job import Job
from comarca.estimation.chain.model import Model, Prediction
from comarca.estimation.rates.covariates import AreaDesign, area_design, offset_of
from comarca.estimation.rates.options import RateKeys
from comarca.estimation.rates.posterior_findings import describe_posterior
from comarca.methods.arrays import Floats
from comarca.methods.ensembles import spreading
from comarca.methods.rates import logit_normal
from comarca.methods.rates.marginal_sampler import sample_posterior


@dataclass(frozen=True, repr=False)
class LogitNormalFit:
    counts: Counts
    design: AreaDesign
    offset: Floats  # (D,)
    coefficients: Floats  # (C, T, q) on the design's scale
    spreads: Floats  # (C, T)


def fit(job: Job) -> LogitNormalFit:
    counts, estimate = count_answers(job), job.keys(RateKeys)
    require_areas(job, counts, 1 + len(job.inputs.columns))
    require_room(job, estimate.draws)
    design = area_design(job, counts)
    offset = offset_of(job)
    by_domain = (counts.successes, counts.trials, design.rows, offset)
    successes, trials, rows, known = (values[counts.sampled] for values in by_domain)
    target = logit_normal.posterior_target(successes, trials, rows, known, estimate.prior)
    states = sample_posterior(target, estimate.draws, job.stream("parameters"))
    return LogitNormalFit(counts, design, offset, states[..., :-1], states[..., -1])


def predict(job: Job, fitted: LogitNormalFit) -> Prediction:
    counts, design, spreads = fitted.counts, fitted.design, fitted.spreads.reshape(-1, 1)
    logits = fitted.coefficients.reshape(len(spreads), -1) @ design.rows.T + fitted.offset
    given = (counts.successes, counts.trials, logits, spreads)
    rates, effects = logit_normal.posterior_means(*given)
    draws = logit_normal.draw_rates(*given, job.stream("rates"))
    trend, variance = logits.mean(axis=0), (spreads**2).mean(axis=0)

    def simultaneous(stream: np.random.Generator, is_expected: bool) -> Floats:
        spread = spreading.simultaneous(
            effects[None], variance, [stream], counts.members, is_expected
        )
        return np.asarray(expit(trend + spread[0]))

    chances = Chances(rates, draws.var(axis=0), expit(trend), simultaneous, draws)
    parameters = design.coefficients(fitted.coefficients) | {"area_variance": fitted.spreads**2}
    findings = describe_posterior(parameters, draws)
    findings += describe_spread(job, trend, effects[counts.sampled], float(variance[0]))
    prediction = predict_rates(job, counts, chances)
    return replace(prediction, findings=findings + prediction.findings)


MODEL = Model(fit, predict)
