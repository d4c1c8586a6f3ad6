"""What a unit-level fit did about the survey's design, and the rows on which that falls short."""

import numpy as np
from scipy.special import ndtr

from comarca.estimation.chain.findings import Check, Findings, Note
from comarca.estimation.chain.job import Job
from comarca.estimation.unit_level.options import UnitKeys
from comarca.estimation.unit_level.survey_design import INFORMATIVE_Z, Survey
from comarca.methods.arrays import Bools, group_sums

HARMLESS_DESIGN_EFFECT = 1.2


def describe_design(job: Job, survey: Survey) -> Findings:
    return _clusters(job, survey) + _households(survey) + _weights(job, survey)


def _clusters(job: Job, survey: Survey) -> Findings:
    if survey.is_confounded:
        return _confounded(job)
    if (effect := survey.design_effect) is None:
        return Findings()
    verdict = f"Clusters multiply the variance of a mean by {effect:.2f}."
    if survey.cluster is not None:
        verdict += " The fit and the MSE allow for that."
        if job.inputs.cluster_sizes is None and effect > HARMLESS_DESIGN_EFFECT:
            verdict += (
                " Their sizes are guessed from the weights; `cluster` in [register] gives them."
            )
    if survey.cluster is not None or effect <= HARMLESS_DESIGN_EFFECT:
        return Findings(checks=(Check("cluster_effect", effect, verdict),))
    remedy = "remove `cluster_effect = false`"
    verdict += f" The model takes that for area effects, so its MSE is too small: {remedy}."
    note = Note(f"the MSE ignores the survey's clusters: {remedy}", _open(job), "unreliable")
    return Findings(checks=(Check("cluster_effect", effect, verdict, True),), notes=(note,))


def _confounded(job: Job) -> Findings:
    rows, known, sizes = _open(job), job.inputs.cluster_sizes, job.inputs.domains.sizes
    if known is not None and sizes is not None:
        is_part = known.of_respondent < sizes[job.inputs.sample.domain]
        in_part = group_sums(is_part.astype(float), job.inputs.sample.domain, job.domain_count)
        rows &= job.areas.sums(in_part) > 0
    if not rows.any():
        return Findings()
    verdict = (
        "Hardly any domain has two clusters, so a cluster's effect cannot be told from its "
        "domain's. A figure then describes the sampled cluster, and its MSE may be several times "
        "too small. Use larger domains."
    )
    text = "its cluster cannot be told from the domain, so the MSE is too small: use larger domains"
    check = Check("cluster_effect", None, verdict, True)
    return Findings(checks=(check,), notes=(Note(text, rows, "unreliable"),))


def _households(survey: Survey) -> Findings:
    if survey.households is None:
        return Findings()
    correlation = survey.households.correlation
    verdict = (
        f"The errors of one household's members correlate by {correlation:.2f}. The fit and the "
        "MSE allow for that."
    )
    return Findings(checks=(Check("household_effect", correlation, verdict),))


def _weights(job: Job, survey: Survey) -> Findings:
    if survey.weights_z is None:
        return Findings()
    p_value, matter = float(2 * ndtr(-abs(survey.weights_z))), abs(survey.weights_z) > INFORMATIVE_Z
    tell = "tell about the response" if matter else "tell nothing clear about the response"
    use = "uses them" if survey.weights is not None else "does without them"
    verdict = f"Beyond the covariates, the weights {tell} (p = {p_value:.2g}). The fit {use}."
    if not (matter and job.keys(UnitKeys).weighted is False):
        return Findings(checks=(Check("informative_weights", p_value, verdict),))
    remedy = "remove `weighted = false`"
    note = Note(f"biased, since the weights matter: {remedy}", ~job.is_fully_observed, "unreliable")
    check = Check("informative_weights", p_value, f"{verdict} That biases it: {remedy}.", True)
    return Findings(checks=(check,), notes=(note,))


def _open(job: Job) -> Bools:
    return np.asarray((job.areas.sums(job.sample_sizes) > 0) & ~job.is_fully_observed)
