"""An estimate's respondents: their response, who is left out, their order and their design."""

from collections.abc import Iterable, Mapping

import numpy as np
import polars as pl

from comarca.deliveries.arrays.design_matrix import Values
from comarca.deliveries.arrays.domain_values import is_missing
from comarca.deliveries.cleaning.source import Source
from comarca.deliveries.labels import Coded, disguised, spelt
from comarca.deliveries.linking.linked import Linked
from comarca.deliveries.matching import match_codes
from comarca.deliveries.named_columns import has_text_response, responses
from comarca.deliveries.raw_table import counted
from comarca.errors import InputError, listing
from comarca.estimation.chain.findings import Check
from comarca.estimation.chain.inputs import SurveyDesign
from comarca.methods.arrays import Bools, Floats, Ints
from comarca.schemas.estimate import EstimateSpec

_MANY_LEFT_OUT = 0.05
_FEWEST = 3  # who must share an answer for it to be named
_MOST_CATEGORIES = 30
_SAME_TRUTH = {"true": "1", "false": "0", "1": "true", "0": "false"}


def response_of(survey: Source, estimate: EstimateSpec) -> tuple[Floats, tuple[str, ...]]:
    """The response of every row, NaN where missing, and a multinomial's categories."""
    names = responses(estimate)
    if isinstance(estimate.response, tuple):
        return np.column_stack([survey.numbers[name] for name in names]), names
    if not has_text_response(estimate):
        return survey.numbers[names[0]], ()
    coded = survey.labels[names[0]]
    if estimate.success is not None:
        by_level = _is_success(survey, names[0], coded, estimate)
        return np.append(by_level, np.nan)[coded.index], ()
    if not 2 <= len(coded.levels) <= _MOST_CATEGORIES:
        raise InputError(
            f"{survey.name}, column `{names[0]}`: {counted(len(coded.levels), 'value')}, where a "
            f"multinomial takes 2 to {_MOST_CATEGORIES} categories. Check `response`."
        )
    rows = np.vstack([np.eye(len(coded.levels)), np.full(len(coded.levels), np.nan)])
    return rows[coded.index], _category_names(survey, names[0], estimate)


def _category_names(survey: Source, column: str, estimate: EstimateSpec) -> tuple[str, ...]:
    """They name indicators. A rare one keeps its name only if the spec has that too."""
    coded, rules = survey.labels[column], survey.wanted.section.column(column)
    known = {*map(spelt, rules.allowed or ()), *rules.recode.values()}
    known |= {name for r in estimate.ratios.values() for name in (*r.numerator, *r.denominator)}
    pairs = zip(coded.levels, coded.counts(), strict=True)
    return tuple(disguised(coded.levels, (n < _FEWEST and c not in known for c, n in pairs)))


def _is_success(survey: Source, column: str, coded: Coded, estimate: EstimateSpec) -> Bools:
    assert estimate.success is not None
    success, levels = spelt(estimate.success), pl.Series(coded.levels, dtype=pl.String)
    for word in (success, _SAME_TRUTH.get(success.lower())):
        if word and (found := match_codes(levels, pl.Series([word])).is_known).any():
            return found
    is_few = len(levels) <= _MOST_CATEGORIES and coded.counts().min(initial=0) >= _FEWEST
    raise InputError(
        f"{survey.name}, column `{column}`: not a single respondent has `{success}`, the value "
        f"of `success`.{f' Its values are {listing(levels)}.' if is_few else ''} Correct "
        "`success`; a rate cannot be modelled without a success."
    )


def usable_rows(
    linked: Linked, estimate: EstimateSpec, y: Floats, covariates: Mapping[str, Values]
) -> tuple[Ints, Check]:
    survey, placed = linked.sources["survey"], linked.domain["survey"] >= 0
    gaps = {name: is_missing(values) for name, values in covariates.items()}
    gaps = {", ".join(responses(estimate)): np.isnan(y if y.ndim == 1 else y.sum(axis=1)), **gaps}
    if estimate.trials:
        gaps[estimate.trials] = np.isnan(survey.numbers[estimate.trials])
    lacking = np.logical_or.reduce(list(gaps.values())) & placed
    reasons = ", ".join(
        f"`{name}` for {(rows & placed).sum():,}"
        for name, rows in gaps.items()
        if (rows & placed).any()
    )
    usable, noun = placed & ~lacking, "row" if estimate.is_area_level else "respondent"
    if estimate.is_area_level:
        _require_one_row_each(linked)
        usable &= _has_trials(linked, estimate, y)
    if not usable.any():
        cause = f"missing are {reasons}" if reasons else "none has a domain and a sample"
        raise InputError(f"no {noun} of {survey.name} is usable: {cause}. Check the columns.")
    verdict = f"No {noun} lacks the response or a covariate."
    if lacking.any():
        verdict = (
            f"{lacking.sum():,} of {counted(placed.sum(), noun)} left out for missing values: "
            f"{reasons}."
        )
    is_many = lacking.sum() > _MANY_LEFT_OUT * placed.sum()
    return np.flatnonzero(usable), Check("respondents_left_out", lacking.sum(), verdict, is_many)


def _require_one_row_each(linked: Linked) -> None:
    survey, domain = linked.sources["survey"], linked.domain["survey"]
    repeated = np.flatnonzero(np.bincount(domain[domain >= 0]) > 1)
    if len(repeated):
        raise InputError(
            f"{survey.places.at(survey.wanted.domain[0], np.isin(domain, repeated))}: more than "
            f"one row for {linked.quoted(repeated)}. A survey of direct estimates or counts has "
            "one row for each domain: combine them, also where domains have merged."
        )


def _has_trials(linked: Linked, estimate: EstimateSpec, y: Floats) -> Bools:
    """A domain with no trials is an unsampled one."""
    survey, domain = linked.sources["survey"], linked.domain["survey"]
    column = estimate.trials or estimate.sample_size
    if column is None and y.ndim == 1:
        return np.ones(len(y), dtype=bool)
    trials = survey.numbers[column] if column else y.sum(axis=1)
    if linked.sizes is not None and (over := (trials > linked.sizes[domain]) & (domain >= 0)).any():
        raise InputError(
            f"{survey.name}, {survey.places.of(over)}: the sample of {linked.quoted(domain[over])} "
            "is larger than its population. Check that the counts are not weighted, and that the "
            "population is not in thousands."
        )
    return np.not_equal(trials, 0)


def canonical_order(keys: Iterable[Values | Ints]) -> Ints:
    """Rows that tie on every key are interchangeable, so the file's order leaves no trace."""
    columns = (key.index if isinstance(key, Coded) else key for key in keys)
    frame = pl.DataFrame({f"key{k}": column for k, column in enumerate(columns)})
    return frame.select(pl.arg_sort_by(frame.columns)).to_series().to_numpy().astype(np.int64)


def strata_and_clusters(linked: Linked) -> tuple[Ints, Ints | None]:
    """Of every row of the survey. The same cluster code in two strata names two clusters."""
    survey, keys = linked.sources["survey"], linked.spec.survey
    stratum = np.zeros(len(linked.domain["survey"]), dtype=np.int64)
    if keys.strata:
        stratum = survey.labels[keys.strata].index.astype(np.int64)
    if not keys.cluster:
        return stratum, None
    code = survey.ids[keys.cluster].rank("dense").to_numpy().astype(np.int64)
    return stratum, np.unique(stratum * (len(code) + 1) + code, return_inverse=True)[1]


def households_of(linked: Linked, stratum: Ints, cluster: Ints | None) -> Ints | None:
    """Of every row, if any has several members. A code counts within its domain and cluster."""
    column = linked.spec.survey.household_column
    if column is None:
        return None
    keys = {
        "code": linked.sources["survey"].ids[column],
        "domain": linked.domain["survey"],
        "group": stratum if cluster is None else cluster,
    }
    household = pl.DataFrame(keys).to_struct().rank("dense").to_numpy().astype(np.int64) - 1
    return household if household.max() + 1 < len(household) else None


def design_of(
    stratum: Ints, cluster: Ints | None, rows: Ints, household: Ints | None = None
) -> SurveyDesign:
    """Clusters are numbered as the sample meets them. Those that it left out come last."""
    if cluster is None:
        left_out = np.sort(np.delete(stratum, rows))
        return SurveyDesign(np.arange(len(rows)), np.concatenate([stratum[rows], left_out]))
    count = int(cluster.max()) + 1
    stratum_of_cluster, met = np.empty(count, dtype=np.int64), np.full(count, len(rows))
    stratum_of_cluster[cluster] = stratum
    np.minimum.at(met, cluster[rows], np.arange(len(rows)))
    order = np.lexsort((stratum_of_cluster, met))
    return SurveyDesign(
        np.argsort(order)[cluster[rows]],
        stratum_of_cluster[order],
        is_clustered=True,
        household=None if household is None else _as_met(household[rows]),
    )


def _as_met(group: Ints) -> Ints:
    _, first, index = np.unique(group, return_index=True, return_inverse=True)
    return first.argsort().argsort()[index]
