"""The register as the truth, and samples of it in the survey's place (Zhang 2003, section 4)."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import polars as pl

from comarca.deliveries.arrays.domain_values import column_of, is_missing
from comarca.deliveries.cleaning.source import Source, read_source, read_sources
from comarca.deliveries.linking.link import link
from comarca.deliveries.linking.linked import Linked
from comarca.deliveries.named_columns import has_text_response, variables
from comarca.deliveries.raw_table import counted
from comarca.errors import InputError
from comarca.evaluation.plans import USUAL_TAKE, Plan, plan_for, staged, survey_sizes, survey_take
from comarca.evaluation.sampling import outlier_shifts
from comarca.evaluation.study import Study, as_spec, run_study
from comarca.evaluation.study_spec import (
    CLUSTER,
    HOUSEHOLD,
    STRATUM,
    WEIGHT,
    chosen_estimates,
    nesting_columns,
    register_needs,
    stand_in,
    study_spec,
)
from comarca.evaluation.trial import Trial
from comarca.evaluation.truth import Truth, truth_of
from comarca.spec import Spec


@dataclass(frozen=True, repr=False)
class Population:
    spec: Spec  # the one that runs on a sample
    units: pl.DataFrame  # the register's rows as a survey would have them
    sources: Mapping[str, Source]  # all but the survey
    plan: Plan
    spoilable: Mapping[str, float]  # the mean of each response that gets outliers
    truth: Truth
    setting: Mapping[str, str]
    cautions: Sequence[str]

    def __call__(self, random: np.random.Generator) -> Trial:
        rows, weights = self.plan.draw(random)
        design = pl.Series(WEIGHT, weights), pl.Series(STRATUM, self.plan.stratum[rows])
        survey = self.units[rows].with_columns(design)
        if outliers := self.spec.evaluation.outliers:
            shifts = pl.Series(outlier_shifts(len(rows), outliers, random))
            survey = survey.with_columns(
                survey[name] + shifts * mean for name, mean in self.spoilable.items()
            )
        return Trial({"survey": survey}, self.truth.table, self.sources)


def population_of(spec: Spec, origins: Mapping[str, Any]) -> Population:
    """`origins` are deliveries or frames by role. The survey is read only for its shape."""
    sample_spec, columns = study_spec(spec)
    sources = {"register": _read_register(spec, origins)}
    others = {
        role: origins[role] for role in ("totals", "boundaries", "neighbours") if role in origins
    }
    sources |= read_sources(spec, others)
    units = _units(sources["register"], columns)
    units = units.with_columns(_nesting(spec, sources["register"], units))
    everyone = units.with_columns(pl.lit(1.0).alias(WEIGHT), _strata(spec, sources, units))
    census = link(sample_spec, {"survey": read_source(sample_spec, "survey", everyone), **sources})

    @cache
    def surveyed() -> Linked:
        if "survey" not in origins:
            raise InputError("Without a survey, [evaluation] needs `sampling` and `sample_size`.")
        survey = read_source(spec, "survey", origins["survey"])
        return link(spec, {"survey": survey, **sources})

    take = spec.evaluation.per_cluster
    if take is None and spec.evaluation.cluster and "survey" in origins:
        take = survey_take(surveyed())
    strata, manner = plan_for(census, lambda: survey_sizes(surveyed()))
    plan, manner = staged(spec, strata, manner, units, take or USUAL_TAKE)
    return Population(
        sample_spec,
        units,
        sources,
        plan,
        _spoilable(census),
        truth_of(census),
        _setting(census, columns, manner),
        [*_cautions(spec), *_gaps(units, columns)],
    )


def study_population(spec: Spec | Mapping[str, Any], register: Any, **frames: Any) -> Study:
    """The study that the spec's `[evaluation]` describes, on frames and without Prefect."""
    population = population_of(as_spec(spec), {"register": register, **frames})
    return run_study(population.spec, population, population.spec.evaluation.samples)


def _read_register(spec: Spec, origins: Mapping[str, Any]) -> Source:
    if "register" not in origins:
        raise InputError("An evaluation draws its samples from the register. Add a [register].")
    needs = register_needs(spec)
    try:
        return read_source(spec, "register", origins["register"], also=needs)
    except InputError as error:
        problems = error.problems
    stand_ins = [stand_in(spec, estimate) for estimate in chosen_estimates(spec)]
    if any(f"no column `{name}`" in problem for name in stand_ins for problem in problems):
        problems += (
            "An evaluation takes each response from the register. Name a register column that "
            'resembles it, as in [evaluation] stand_ins = { income = "taxable_income" }, or list '
            "the estimates that have one in `estimates`.",
        )
    raise InputError(*problems)


def _units(register: Source, columns: Mapping[str, str]) -> pl.DataFrame:
    """Sorted, so that the samples do not depend on the order of the register's rows."""
    units = register.as_frame()
    units = units.sort(pl.nth(range(units.width)))
    return units.with_columns(units[column].alias(name) for name, column in columns.items())


def _strata(spec: Spec, sources: Mapping[str, Source], units: pl.DataFrame) -> pl.Expr:
    column, register = spec.evaluation.strata, sources["register"]
    if column is None:
        return pl.lit(0).alias(STRATUM)
    if (lacking := is_missing(column_of(register, column, as_category=False))).any():
        raise InputError(
            f"{register.places.at(column, lacking)}: no stratum. Fill it in, or name another "
            "column as `strata` in [evaluation]."
        )
    return pl.lit(units[column].rank("dense")).alias(STRATUM)


def _nesting(spec: Spec, register: Source, units: pl.DataFrame) -> Iterator[pl.Series]:
    """Numbers for the clusters and the households. A code counts within its domain and cluster."""
    cluster, household = nesting_columns(spec)
    for key, column in (("cluster", cluster), ("household", household)):
        if column and units[column].has_nulls():
            lacking = register.as_frame()[column].is_null().to_numpy()  # in the file's order
            raise InputError(
                f"{register.places.at(column, lacking)}: no {key}. Fill it in, or name another "
                f"column as `{key}` in [evaluation]."
            )

    def numbered(*columns: str | None) -> pl.Series:
        keys = dict.fromkeys(filter(None, (*register.wanted.domain, *columns)))
        return units.select(*keys).to_struct().rank("dense").fill_null(0).cast(pl.Int64)

    yield numbered(cluster).alias(CLUSTER)
    own = pl.int_range(units.height, eager=True)
    yield (numbered(cluster, household) if household else own).alias(HOUSEHOLD)


def _spoilable(census: Linked) -> dict[str, float]:
    if census.spec.evaluation.outliers is None:
        return {}
    numbers, estimates = census.sources["survey"].numbers, census.spec.estimates
    categories = {estimate.response for estimate in estimates if has_text_response(estimate)}
    amounts = {
        str(e.response): values[~np.isnan(values)]
        for e in estimates
        if e.response not in categories and len(values := numbers[str(e.response)])
    }
    means = {name: float(y.mean()) for name, y in amounts.items() if not np.isin(y, (0, 1)).all()}
    if not means:
        raise InputError("[evaluation]: `outliers` needs a response that is an amount. Remove it.")
    return means


def _setting(census: Linked, columns: Mapping[str, str], manner: str) -> dict[str, str]:
    keys, register = census.spec.evaluation, census.sources["register"]
    roles = (f"`{c}` stands in for `{n}`" if c != n else f"`{n}`" for n, c in columns.items())
    domains = counted(len(census.codes), "domain")
    setting = {
        "Population": f"{register.name}: {counted(register.rows, 'row')} in {domains}",
        "Responses": "; ".join(roles),
        "Samples": f"{keys.samples:,}, of {manner}; seed {census.spec.seed}",
    }
    if keys.outliers:
        setting["Outliers"] = (
            f"{100 * keys.outliers.share:g}% of each sample, raised by {keys.outliers.size:g} "
            "times the mean; the truth has none"
        )
    if keys.replicates is not None:
        setting["Bootstrap"] = f"{keys.replicates:,} replicates" if keys.replicates else "skipped"
    return setting


def _cautions(spec: Spec) -> Iterator[str]:
    for estimate in chosen_estimates(spec):
        column = stand_in(spec, estimate)
        known = variables(estimate.covariates + estimate.area_covariates)
        if column in (*known, estimate.offset, estimate.register_status):
            yield (
                f"`{estimate.name}` ran without its covariate `{column}`, which would have given "
                "the truth away. It will do better on the real response than it does here."
            )
        if estimate.time != "none":
            yield (
                f"`{estimate.name}` ran without `time`, since the register is the truth of one "
                "period. With its earlier periods it will do better than it does here."
            )
    cluster, household = nesting_columns(spec)
    if spec.survey.household_column and not household:
        yield (
            "The survey has whole households and these samples have single rows. Name the "
            "register's column of households as `household` in [evaluation]."
        )
    if spec.survey.cluster and not cluster:
        yield (
            f"The survey is clustered by `{spec.survey.cluster}` and these samples are not, so "
            "its errors are likely to be larger than theirs. Name a register column of small "
            "districts, such as the postcode, as `cluster` in [evaluation]."
        )


def _gaps(units: pl.DataFrame, columns: Mapping[str, str]) -> Iterator[str]:
    for name, column in columns.items():
        if gaps := units[name].null_count():
            yield (
                f"`{column}` is missing in {counted(gaps, 'row')} of the register. They take no "
                "part in the truth, and are non-respondents when drawn."
            )
