"""The spec that runs on samples of the register, derived from the one that runs on the survey."""

from collections.abc import Iterator, Mapping

from comarca.deliveries.named_columns import Use, has_text_response, responses, wanted_from
from comarca.errors import InputError, suggestion
from comarca.schemas.estimate import EstimateSpec
from comarca.schemas.sources import BoundariesSpec, SurveySpec
from comarca.spec import Spec

WEIGHT, STRATUM = "design weight", "design stratum"
CLUSTER, HOUSEHOLD = "design cluster", "design household"


def chosen_estimates(spec: Spec) -> tuple[EstimateSpec, ...]:
    names = [estimate.name for estimate in spec.estimates]
    known = [name for estimate in spec.estimates for name in responses(estimate)]
    problems = [
        *_unknown("estimates", "an estimate", spec.evaluation.estimates or (), names),
        *_unknown("stand_ins", "a response", tuple(spec.evaluation.stand_ins), known),
    ]
    if problems:
        raise InputError(*problems)
    return tuple(e for e in spec.estimates if e.name in (spec.evaluation.estimates or names))


def _unknown(key: str, what: str, given: tuple[str, ...], known: list[str]) -> Iterator[str]:
    for name in given:
        if name not in known:
            hint = suggestion(name, known) or f" There are {', '.join(dict.fromkeys(known))}."
            yield f"[evaluation]: `{key}` names `{name}`, which is not {what} of the spec.{hint}"


def stand_in(spec: Spec, estimate: EstimateSpec) -> str:
    """The register's column that plays the estimate's response."""
    columns = {spec.evaluation.stand_ins.get(name, name) for name in responses(estimate)}
    if len(columns) > 1:
        raise InputError(
            f"Estimate `{estimate.name}` counts several categories. In `stand_ins` of "
            "[evaluation], give all its count columns one register column that holds the category."
        )
    return columns.pop()


def register_needs(spec: Spec) -> dict[str, Use]:
    """What to read from the register besides its covariates."""
    needs: dict[str, Use] = {}
    for estimate in chosen_estimates(spec):
        column = stand_in(spec, estimate)
        is_text = has_text_response(estimate) or estimate.offer.has_categories
        needs[column] = "category" if is_text or needs.get(column) == "category" else "number"
    if spec.evaluation.strata:
        needs.setdefault(spec.evaluation.strata, "code")
    for column in filter(None, nesting_columns(spec)):
        needs.setdefault(column, "id")
    if spec.evaluation.informative:
        needs.setdefault(spec.evaluation.informative.column, "number")
    return needs


def nesting_columns(spec: Spec) -> tuple[str | None, str | None]:
    """The register's columns of clusters and of households, if samples are to follow them."""
    keys, register = spec.evaluation, spec.register_
    scale = register.equivalised if register else None
    return keys.cluster, keys.household or (scale.household if scale else None)


def study_spec(spec: Spec) -> tuple[Spec, Mapping[str, str]]:
    """The spec for a sample, and the register's column behind each of its responses."""
    register = wanted_from(spec, "register")
    cluster, household = nesting_columns(spec)
    survey = SurveySpec(
        domain=register.domain,
        id=register.id,
        household_size=register.household_size,
        weight=WEIGHT,
        strata=STRATUM,
        cluster=CLUSTER if cluster else None,
        household=HOUSEHOLD if household else None,
    )
    twins = [(_twin(spec, e), stand_in(spec, e)) for e in chosen_estimates(spec)]
    changes = {
        "survey": survey,
        "estimates": tuple(twin for twin, _ in twins),
        "boundaries": _boundaries(spec.boundaries),
    }
    return spec.model_copy(update=changes), {str(twin.response): column for twin, column in twins}


def _twin(spec: Spec, estimate: EstimateSpec) -> EstimateSpec:
    """The same estimate from one row per respondent, without its stand-in as a covariate."""
    column, replicates = stand_in(spec, estimate), spec.evaluation.replicates
    counts = ("variance", "trials", "sample_size", "status_trials", "status_successes")
    changes: dict[str, object] = dict.fromkeys(counts)
    for key in ("covariates", "area_covariates"):
        changes[key] = tuple(t for t in getattr(estimate, key) if column not in t.split(":"))
    if estimate.time != "none":  # a register is the truth of one period
        changes |= {"time": "none", "changes": ()}
    changes |= {
        key: None for key in ("offset", "register_status") if getattr(estimate, key) == column
    }
    changes["covariate_variances"] = {
        k: v for k, v in estimate.covariate_variances.items() if k != column
    }
    if isinstance(estimate.response, tuple):
        changes["response"] = column
    if estimate.offer.smooths_area_covariates:
        changes["sweep"] = ()  # it is slow, and changes no figure
    if replicates is not None and estimate.uncertainty.endswith("bootstrap"):
        changes |= {"replicates": replicates} if replicates else {"mse": "none"}
    return estimate.model_copy(update=changes)


def _boundaries(boundaries: BoundariesSpec | None) -> BoundariesSpec | None:
    """A sample has the register's codes, so what applies to one applies to the other."""
    if boundaries is None or boundaries.apply_to is None:
        return boundaries
    roles = [role for role in boundaries.apply_to if role != "survey"]
    like_register = ["survey"] if "register" in roles else []
    return boundaries.model_copy(update={"apply_to": (*like_register, *roles)}) if roles else None
