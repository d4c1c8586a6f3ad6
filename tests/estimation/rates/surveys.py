"""Small generated surveys of rates, and ways to read their results."""

from dataclasses import replace

import numpy as np
from scipy.special import expit, softmax

from comarca.estimation import steps
from tests.support.jobs import make_job

STATUSES = ("employed", "inactive", "unemployed")


def counts(seed=1, areas=60, mean=-1.0, spread=0.4, most=60):
    """Successes, trials, an (areas, 1) covariate with a slope of 0.5, and the true chances."""
    random = np.random.default_rng(seed)
    trials, x = random.integers(2, most, areas), random.normal(size=(areas, 1))
    chances = expit(mean + 0.5 * x[:, 0] + spread * random.normal(size=areas))
    return 1.0 * random.binomial(trials, chances), 1.0 * trials, x, chances


def category_counts(seed=1, areas=60, correlation=0.7, most=120):
    """(areas, 3) counts of STATUSES, and the true chances."""
    random = np.random.default_rng(seed)
    covariance = 0.25 * np.array([[1, correlation], [correlation, 1]])
    logits = random.multivariate_normal([-0.8, -2.0], covariance, areas)
    chances = softmax(np.column_stack([np.zeros(areas), logits]), axis=1)
    return 1.0 * random.multinomial(random.integers(5, most, areas), chances), chances


def respondents(successes, trials):
    """The same survey with one row per respondent: domain and answer."""
    domain = np.repeat(np.arange(len(trials)), trials.astype(int))
    place = np.arange(len(domain)) - (np.cumsum(trials) - trials)[domain]
    return domain, 1.0 * (place < successes[domain])


def from_counts(successes, trials, model="beta_binomial", **keys):
    return steps.run(
        make_job(np.arange(len(trials)), successes, trials=trials, model=model, **keys)
    )


def multinomial_job(table, categories=STATUSES, **keys):
    job = make_job(np.arange(len(table)), table, model="multinomial", response=categories, **keys)
    return replace(job, inputs=replace(job.inputs, categories=categories))


def column(results, name="value", indicator=None):
    table = results.estimates
    return table.filter(indicator=indicator or table["indicator"][0])[name].to_numpy()


def parameter(results, name):
    return results.parameters.filter(parameter=name).row(0, named=True)


def check(results, name):
    return results.diagnostics.filter(check=name).row(0, named=True)
