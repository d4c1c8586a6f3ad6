"""`register_status`: the survey's rate with and without a status, weighed by the register's counts.

It uses the register's rate among the respondents besides its rate in the population, which Klungøy
(2001, section 6) asks for. A sample that by luck has too many with the status no longer misleads.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from comarca.estimation.binomial.counts import Counts, require_areas
from comarca.estimation.binomial.figures import Chances, predict_rates, require_room
from comarca.estimation.chain.findings import Check, Findings
from comarca.estimation.chain.job import Job
from comarca.estimation.chain.model import Model, Prediction
from comarca.estimation.rates.covariates import AreaDesign, area_design
from comarca.estimation.rates.options import RateKeys
from comarca.estimation.rates.posterior_findings import describe_posterior
from comarca.estimation.rates.status_counts import StatusCounts, count_by_status
from comarca.methods.arrays import Floats
from comarca.methods.rates import paired_logits
from comarca.methods.rates.paired_logits import PairedCounts

NOTABLE_Z = 4.0


@dataclass(frozen=True, repr=False)
class StatusFit:
    counts: StatusCounts
    design: AreaDesign
    states: Floats  # (C, T, 2q + 3)

    @property
    def paired(self) -> PairedCounts:
        return _paired(self.counts.parts, self.design.rows)


def fit(job: Job) -> StatusFit:
    counts, draws = count_by_status(job), job.keys(RateKeys).draws
    require_areas(job, counts.whole, 2 + len(job.inputs.columns))
    require_room(job, draws, 2)
    design = area_design(job, counts.whole)
    every, sampled = _paired(counts.parts, design.rows), counts.whole.sampled
    seen = PairedCounts(every.successes[:, sampled], every.trials[:, sampled], design.rows[sampled])
    return StatusFit(
        counts, design, paired_logits.sample_posterior(seen, draws, job.stream("parameters"))
    )


def predict(job: Job, fitted: StatusFit) -> Prediction:
    counts, paired, stream = fitted.counts, fitted.paired, job.stream("unseen")
    states = fitted.states.reshape(-1, fitted.states.shape[-1])
    chances = paired_logits.draw_rates(paired, states, job.stream("rates"))
    parts = list(zip(counts.shares, counts.parts, chances, strict=True))
    means = sum(share * part.whole(own.mean(axis=0)) for share, part, own in parts)
    draws = sum(share * part.draw_whole(own, stream) for share, part, own in parts)
    means, draws = (np.where(job.is_census, counts.whole.direct[0], v) for v in (means, draws))
    synthetic = (counts.shares * expit(paired.logits(states).mean(axis=1))).sum(axis=0)
    prediction = predict_rates(
        job, counts.whole, Chances(means, draws.var(axis=0), synthetic, None, draws)
    )
    findings = describe_posterior(_parameters(fitted), np.moveaxis(chances, 0, 1))
    return replace(prediction, findings=findings + _checks(job, counts) + prediction.findings)


def _paired(parts: tuple[Counts, ...], rows: Floats) -> PairedCounts:
    return PairedCounts(
        np.stack([part.successes for part in parts]),
        np.stack([part.trials for part in parts]),
        rows,
    )


def _parameters(fitted: StatusFit) -> dict[str, Floats]:
    coefficients, found = fitted.paired.coefficients(fitted.states), dict[str, Floats]()
    spreads, correlation = paired_logits.spreads_and_correlation(fitted.states)
    for k, label in enumerate(fitted.counts.labels):
        own = fitted.design.coefficients(coefficients[..., k, :]) | {
            "area_variance": spreads[k] ** 2
        }
        found |= {f"{name}[{label}]": draws for name, draws in own.items()}
    return found | {"area_correlation": correlation}


def _checks(job: Job, counts: StatusCounts) -> Findings:
    trials = np.stack([part.trials for part in counts.parts])
    rates = [part.successes.sum() / part.trials.sum() for part in counts.parts]
    seen, expected = (
        trials[1].sum() / trials.sum(),
        np.average(counts.shares[1], weights=trials.sum(0)),
    )
    explained = seen * (1 - seen) * np.diff(rates)[0] ** 2
    explained /= (
        explained + (1 - seen) * rates[0] * (1 - rates[0]) + seen * rates[1] * (1 - rates[1])
    )
    agreement = (
        f"The rate is {rates[1]:.1%} with {counts.labels[1]}, and {rates[0]:.1%} with "
        f"{counts.labels[0]}. So the status explains {explained:.0%} of the answers' variance."
    )
    balance = (
        f"{seen:.1%} of the sample have {counts.labels[1]}, where {expected:.1%} are expected."
    )
    is_off = (seen - expected) ** 2 * trials.sum() > NOTABLE_Z**2 * expected * (1 - expected)
    if is_off:
        balance += (
            " If non-response is the cause, the model corrects for it. If the survey's "
            f"`{job.estimate.register_status}` is not the register's own, every rate is biased."
        )
    checks = (
        Check("status_agreement", float(explained), agreement),
        Check("status_balance", float(seen - expected), balance, bool(is_off)),
    )
    return Findings(checks=checks)


MODEL = Model(fit, predict)
