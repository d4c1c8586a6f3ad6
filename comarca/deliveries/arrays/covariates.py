"""An estimate's covariates with the same kind and levels in the survey and in the population."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from comarca.deliveries.arrays.design_matrix import Term, Values, matrix, terms_of
from comarca.deliveries.arrays.domain_values import column_of, domain_values, is_missing, nowhere
from comarca.deliveries.arrays.margins import (
    has_margins,
    inhabited_levels,
    margin_levels,
    margin_means,
)
from comarca.deliveries.arrays.register_means import register_means
from comarca.deliveries.arrays.streamed.units import tally_within_domains
from comarca.deliveries.labels import Coded, disguised, in_order, quoted_if_shared
from comarca.deliveries.linking.linked import Linked
from comarca.deliveries.matching import respell
from comarca.deliveries.named_columns import variables
from comarca.deliveries.problems import for_each
from comarca.errors import InputError, listing, suggestion
from comarca.estimation.chain.findings import Check
from comarca.methods.arrays import Floats, Ints
from comarca.schemas.estimate import EstimateSpec

_MOST_NAMED = 30  # a column with more stray values may hold personal ones


@dataclass(frozen=True, repr=False)
class Covariates:
    terms: list[Term]
    levels: dict[str, tuple[str, ...]]
    respondents: dict[str, Values]  # of the usable rows; empty unless the model is by unit
    register: dict[str, Values]
    means: dict[str, Floats]  # by term: (D, every level of it)
    checks: list[Check]


def is_by_unit(estimate: EstimateSpec) -> bool:
    return estimate.offer.fits_units and not estimate.is_area_level


def respondent_values(linked: Linked, estimate: EstimateSpec) -> dict[str, Values]:
    """The covariates of every row of the survey."""
    survey, problems = linked.sources["survey"], list[str]()
    names = variables(estimate.covariates) if is_by_unit(estimate) else []
    for name in (name for name in names if not survey.has(name)):
        holders = [source for source in linked.sources.values() if source.has(name)]
        if not holders:
            problems += nowhere(linked, name, "`covariates`").problems
        else:
            is_register = holders[0].role == "register"
            problems.append(
                f"`{name}` is in {holders[0].name} but not in {survey.name}."
                f"{suggestion(name, survey.header)} Add it to the survey, or "
                + ("set `id` to link the two." if is_register else "move it to `area_covariates`.")
            )
    if problems:
        raise InputError(*problems)
    return {name: column_of(survey, name, _is_category(linked, estimate, name)) for name in names}


def covariates_for(
    linked: Linked, estimate: EstimateSpec, respondents: Mapping[str, Values], rows: Ints
) -> Covariates:
    origins = for_each(estimate.covariates, partial(_origin, linked, estimate))
    sample = {name: _taken(values, rows) for name, values in respondents.items()}
    population: dict[str, dict[str, Values]] = {"register": {}, "domain": {}, "totals": {}}
    for written, origin in origins.items():
        for name in written.split(":"):
            if origin != "totals" and name not in population[origin]:
                population[origin][name] = _population_values(linked, estimate, name, origin)
    levels = {}
    for name in variables(estimate.covariates):
        if _is_category(linked, estimate, name):
            holders = [values for values in population.values() if name in values]
            levels[name] = _align(linked, name, sample, holders)
    terms = terms_of(estimate.covariates, levels, estimate.area_covariates)
    counted = [term for term in terms if origins[term.name] == "register"]
    means = register_means(linked, counted, population["register"])
    for term in terms:
        if origins[term.name] == "totals":
            means[term.name] = margin_means(linked, term, levels)
        elif origins[term.name] == "domain":
            whole = replace(term, kept=tuple(range(len(term.labels))))
            means[term.name] = matrix([whole], population["domain"], np.arange(len(linked.codes)))
    fewest = linked.spec.quality.confidential_respondents
    checks = [*_only_in_survey(terms, means), *_rare_in_survey(sample, fewest)]
    return Covariates(terms, levels, sample, population["register"], means, checks)


def _taken(values: Values, rows: Ints) -> Values:
    return Coded(values.levels, values.index[rows]) if isinstance(values, Coded) else values[rows]


def _is_category(linked: Linked, estimate: EstimateSpec, name: str) -> bool:
    """Text in one source makes it so, since another may have lost the zeros of the same codes."""
    holders = [source for source in linked.sources.values() if source.has(name)]
    return (
        name in estimate.categorical
        or not holders
        or any(name not in source.numbers for source in holders)
    )


def _origin(linked: Linked, estimate: EstimateSpec, term: str) -> str:
    """Where the population's values of a term come from: register, totals or domain."""
    names, sources = term.split(":"), linked.sources
    if "register" in sources and all(map(sources["register"].has, names)):
        return "register"
    if estimate.offer.needs_cells:
        raise InputError(_not_in_register(linked, names))
    if "totals" in sources and has_margins(sources["totals"], term):
        plain = [n for n in names if not _is_category(linked, estimate, n)]
        numeric = [n for n in plain if margin_levels(sources["totals"], n)]
        if numeric and not sources["totals"].has(term):
            raise InputError(
                f"{sources['totals'].name} counts the levels of `{numeric[0]}`, which the "
                "survey holds as numbers. List it in `categorical`."
            )
        if all(n in plain or margin_levels(sources["totals"], n) for n in names):
            return "totals"
    if not is_by_unit(estimate) or ("totals" in sources and all(map(sources["totals"].has, names))):
        return "domain"
    raise InputError(_not_in_population(linked, estimate, term))


def _not_in_register(linked: Linked, names: list[str]) -> str:
    register = linked.sources.get("register")
    if register is None:
        return (
            "it predicts unit by unit, which needs a [register]. With only totals, use the "
            "predictor linear or frequency_calibrated."
        )
    name = next(name for name in names if not register.has(name))
    return register.wanted.absent(name, register.header, register.name, "`covariates`")


def _not_in_population(linked: Linked, estimate: EstimateSpec, term: str) -> str:
    others = [source for role, source in linked.sources.items() if role != "survey"]
    if not others:
        return f"the population's values of `{term}` are needed. Add a [register] or [totals]."
    form = (
        f"columns such as `{term}=level`" if _is_category(linked, estimate, term) else "its total"
    )
    hint = suggestion(term, [column for source in others for column in source.header])
    return (
        f"there is no column `{term}` in {' or '.join(source.name for source in others)}.{hint} "
        f"Add it to the register, add {form} to the totals, or map theirs to it with `rename`."
    )


def _population_values(linked: Linked, estimate: EstimateSpec, name: str, origin: str) -> Values:
    as_category = _is_category(linked, estimate, name)
    if origin == "domain":
        return domain_values(linked, name, as_category, "`covariates`")
    register, outside = linked.sources["register"], linked.domain["register"] < 0
    values = column_of(register.holder(name), name, as_category)
    if name in register.tallies:
        if not (isinstance(values, Coded) or is_missing(values).any()):
            return values
        register, outside = tally_within_domains(linked, name)
    if (gaps := is_missing(values) & ~outside).any():
        raise InputError(
            f"{register.places.at(name, gaps)}: no value, and a prediction needs every unit's. "
            f"Complete the register, or set `fill` in [register.columns.{name}]."
        )
    if isinstance(values, Coded) and outside.any():
        return Coded(values.levels, np.where(outside, np.int32(-1), values.index)).trimmed()
    return values


def _align(
    linked: Linked,
    name: str,
    sample: dict[str, Values],
    holders: list[dict[str, Values]],
) -> tuple[str, ...]:
    """Put the sample and the population on one list of levels, spelt as the population's."""
    coded = [values for holder in holders if isinstance(values := holder[name], Coded)]
    listed = coded[0].levels if coded else margin_levels(linked.sources["totals"], name)
    levels = in_order(coded[0].levels if coded else inhabited_levels(linked, name))
    observed = sample.get(name)
    if isinstance(observed, Coded):
        observed, survey = observed.trimmed(), linked.sources["survey"].name
        labels = respell(observed.levels, listed, f"{survey}, column `{name}`", "the population")
        _require_observed(linked, name, labels, levels, coded[0] if coded else None)
        shown = _without_private(linked, labels, observed, listed)
        public = [label for label, own in zip(shown, labels, strict=True) if label == own]
        # Last, so that none of them is the reference level.
        levels = tuple(dict.fromkeys([*in_order([*levels, *public]), *shown]))
        labels = shown
        sample[name] = observed.onto(labels, levels)
    elif not coded:
        levels = _with_remainder(linked, name, levels)
    if len(levels) < 2:
        raise InputError(f"`{name}` has only one category. Remove it from `covariates`.")
    for holder, values in zip(holders, coded, strict=True):
        holder[name] = values.onto(respell(values.levels, levels, name, "the population"), levels)
    return levels


def _with_remainder(linked: Linked, name: str, levels: tuple[str, ...]) -> tuple[str, ...]:
    """A model of areas has no respondents' values, but the survey may know the omitted level."""
    survey = linked.sources["survey"]
    if name not in survey.labels:
        return levels
    own = survey.labels[name]
    labels = respell(own.levels, levels, survey.name, "the totals")
    return in_order([*levels, *_without_private(linked, labels, own, levels)])


def _without_private(
    linked: Linked, labels: list[str], observed: Coded, population: Collection[str]
) -> list[str]:
    fewest, counts = linked.spec.quality.confidential_respondents, observed.counts()
    pairs = zip(labels, counts, strict=True)
    return disguised(labels, (n < fewest and label not in population for label, n in pairs))


def _require_observed(
    linked: Linked, name: str, observed: list[str], population: tuple[str, ...], units: Coded | None
) -> None:
    """`units` are the population's values, if it is known unit by unit."""
    if unseen := [level for level in population if level not in observed]:
        survey, fewest = linked.sources["survey"].name, linked.spec.quality.confidential_respondents
        register = linked.sources.get("register")
        behind = register.holder(name).count if register and register.has(name) else None
        counts = dict(zip(units.levels, units.counts(behind), strict=True)) if units else {}
        # The population has these, so only a rare one that could be an amount or an id is hidden.
        shares = (counts.get(c, fewest) if any(map(str.isdigit, c)) else fewest for c in unseen)
        named = quoted_if_shared(unseen, shares, fewest)
        named = named if len(unseen) <= _MOST_NAMED else f"{len(unseen):,} categories"
        raise InputError(
            f"the population has {named} in `{name}`, but no usable respondent in "
            f"{survey} has, so the model cannot predict for it. Merge it with another category by "
            f"`recode` in [register.columns.{name}] or in the totals, or correct its spelling."
        )


def _only_in_survey(terms: list[Term], means: Mapping[str, Floats]) -> Iterator[Check]:
    for term in (term for term in terms if term.factors == (term.name,)):
        if extra := [f"`{term.labels[k]}`" for k in np.flatnonzero(~means[term.name].any(axis=0))]:
            verdict = (
                f"The survey has {listing(extra)}, but nobody in the population has. These "
                "respondents help to fit the model; the category adds nothing to a prediction."
            )
            yield Check(f"category_only_in_survey:{term.name}", len(extra), verdict, attention=True)


def _rare_in_survey(sample: Mapping[str, Values], fewest: int) -> Iterator[Check]:
    for name, values in sample.items():
        if isinstance(values, Coded) and (rare := int((values.counts() < fewest).sum())):
            verdict = (
                f"Categories of `{name}` with fewer than {fewest} respondents: {rare:,}. Such a "
                "coefficient is very uncertain, and can give their responses away. Correct a "
                "misspelt category, or merge it with another by `recode`."
            )
            yield Check(f"rare_category:{name}", rare, verdict, attention=True)
