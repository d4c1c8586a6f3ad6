"""The survey's replicate weights as factors on its weights, checked against the spec's method."""

from dataclasses import replace

import numpy as np

from comarca.deliveries.cleaning.source import Source
from comarca.deliveries.linking.linked import Linked
from comarca.deliveries.locate import natural_key
from comarca.errors import InputError, listing
from comarca.estimation.chain.inputs import SurveyDesign
from comarca.methods.arrays import Floats, Ints
from comarca.methods.direct.replicates import Replication, implied_clusters
from comarca.schemas.sources import SurveySpec

DEFAULT_FAY = 0.5
# Under the right scale Σ scale·(factor − 1)² is one for a respondent, or a little less where the
# replicates allow for a finite population. Beyond these limits the method is another.
PLAUSIBLE_SPREAD = (0.4, 1.7)


def replication_of(linked: Linked) -> Replication | None:
    """For every row of the survey."""
    survey, keys = linked.sources["survey"], linked.spec.survey
    if keys.replicate_weights is None or keys.weight is None:
        return None
    names, weight = _columns(survey, keys), survey.numbers[keys.weight]
    weights = np.column_stack([survey.numbers[name] for name in names])
    if (gaps := np.isnan(weights)).any():
        first = int(gaps.any(axis=0).argmax())
        raise InputError(
            f"{survey.places.at(names[first], gaps[:, first])}: no replicate weight. Fill it in; "
            "a respondent whom a replicate leaves out has 0."
        )
    _require_whole_weights(survey, keys, weights, weight)
    replication = Replication(weights / weight[:, None], _scales(keys, len(names)))
    _require_fitting_scale(survey, keys, replication)
    return replication


def clusters_behind(replication: Replication, stratum: Ints) -> Ints:
    """Nested in the strata, as declared clusters are."""
    implied = implied_clusters(replication.factors)
    return np.unique(stratum * (implied.max() + 1) + implied, return_inverse=True)[1]


def replicated(design: SurveyDesign, replication: Replication | None, rows: Ints) -> SurveyDesign:
    if replication is None:
        return design
    return replace(
        design,
        is_clustered=bool(np.bincount(design.cluster).max() > 1),
        replication=replace(replication, factors=replication.factors[rows]),
    )


def _columns(survey: Source, keys: SurveySpec) -> list[str]:
    if isinstance(keys.replicate_weights, tuple):
        return list(keys.replicate_weights)
    names = sorted(filter(survey.wanted.is_replicate, survey.numbers), key=natural_key)
    if len(names) < 2:
        raise InputError(
            f"{survey.name} has {'only one' if names else 'no'} column like "
            f"`{keys.replicate_weights}`, which `replicate_weights` names. Its columns are "
            f"{listing(survey.header, 20)}. Correct the pattern."
        )
    return names


def _scales(keys: SurveySpec, count: int) -> Floats:
    given = keys.replicate_scale
    if isinstance(given, tuple) and len(given) != count:
        raise InputError(
            f"[survey]: `replicate_scale` has {len(given):,} numbers for {count:,} replicate "
            "weights. Give one for each, or one for all."
        )
    fay = DEFAULT_FAY if keys.fay is None else keys.fay
    defaults = {"jackknife": count - 1, "fay": 1 / (1 - fay) ** 2, "successive_difference": 4}
    return np.full(count, given or defaults.get(str(keys.replicate_method), 1) / count)


def _require_whole_weights(
    survey: Source, keys: SurveySpec, weights: Floats, weight: Floats
) -> None:
    typical = weights.mean(axis=1)
    are_factors = np.abs(typical - 1).mean() < np.abs(typical - weight).mean() / 2
    if are_factors or not 0.5 < typical.sum() / weight.sum() < 2:
        raise InputError(
            f"{survey.name}: the replicate weights do not lie around `{keys.weight}`. They must be "
            "whole weights: multiply factors by the weight, and check that `replicate_weights` "
            "names only those that belong to it."
        )


def _require_fitting_scale(survey: Source, keys: SurveySpec, replication: Replication) -> None:
    """A scale that the spec gives is taken at its word."""
    spread = float(((replication.factors - 1) ** 2 @ replication.scales).mean())
    if spread < 1e-12:
        raise InputError(
            f"{survey.name}: every replicate weight equals `{keys.weight}`, so they give no "
            "variance. Check `replicate_weights`."
        )
    if keys.replicate_scale is None and not PLAUSIBLE_SPREAD[0] < spread < PLAUSIBLE_SPREAD[1]:
        raise InputError(
            f'{survey.name}: under replicate_method = "{keys.replicate_method}" these replicate '
            f"weights would give about {spread:.2g} times the variance that they should. Check the "
            "method and `fay`, or set `replicate_scale` as the survey's documentation gives it. A "
            "jackknife within strata always needs it."
        )
