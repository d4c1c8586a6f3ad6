"""From linked sources to the arrays of one estimate."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from comarca.blas import single_threaded
from comarca.deliveries.arrays.cells import cells_of
from comarca.deliveries.arrays.cluster_sizes import cluster_sizes
from comarca.deliveries.arrays.covariate_variances import with_covariate_variances
from comarca.deliveries.arrays.covariates import (
    Covariates,
    covariates_for,
    is_by_unit,
    respondent_values,
)
from comarca.deliveries.arrays.design_matrix import matrix, redundancies, terms_of
from comarca.deliveries.arrays.domain_values import domain_values, domains_for
from comarca.deliveries.arrays.history.panel import inputs_over_time
from comarca.deliveries.arrays.neighbours import neighbours_among
from comarca.deliveries.arrays.register_status import status_values, with_status
from comarca.deliveries.arrays.respondents.balance import balance
from comarca.deliveries.arrays.respondents.doubts import doubts_about, with_usable_weights
from comarca.deliveries.arrays.respondents.linked_covariates import from_the_register
from comarca.deliveries.arrays.respondents.replicates import (
    clusters_behind,
    replicated,
    replication_of,
)
from comarca.deliveries.arrays.respondents.sample import (
    canonical_order,
    design_of,
    households_of,
    response_of,
    strata_and_clusters,
    usable_rows,
)
from comarca.deliveries.arrays.respondents.top_coding import with_upper_tail
from comarca.deliveries.arrays.streamed.cells import with_streamed_cells
from comarca.deliveries.labels import Coded
from comarca.deliveries.linking.linked import Linked
from comarca.deliveries.named_columns import variables
from comarca.deliveries.problems import for_each
from comarca.errors import InputError
from comarca.estimation.chain.findings import Findings, Note
from comarca.estimation.chain.inputs import Cells, Factor, Inputs, Sample
from comarca.estimation.unit_level.smooth.curves import with_curves
from comarca.methods.arrays import Floats, Ints
from comarca.schemas.estimate import EstimateSpec


def inputs_for(linked: Linked, estimate: EstimateSpec) -> Inputs:
    try:
        if estimate.time == "none":
            inputs = _inputs(linked, estimate)
        else:
            inputs = inputs_over_time(linked, estimate, _inputs)
        return _with_neighbours(linked, estimate, inputs)
    except InputError as error:
        problems = [f"Estimate `{estimate.name}`: {problem}" for problem in error.problems]
    raise InputError(*problems)


def _with_neighbours(linked: Linked, estimate: EstimateSpec, inputs: Inputs) -> Inputs:
    if linked.neighbours is None and estimate.space != "none":
        raise InputError("`space` needs to know which domains touch. Add [neighbours].")
    if linked.neighbours is None or estimate.offer.is_design_based or is_by_unit(estimate):
        return inputs
    pairs, check = neighbours_among(linked, inputs.domains.codes)
    return replace(inputs, neighbours=pairs, findings=inputs.findings + Findings(checks=(check,)))


def _inputs(linked: Linked, estimate: EstimateSpec) -> Inputs:
    if estimate.smooth_covariates and "register" not in linked.sources:
        raise InputError("a curve's mean needs every unit's value. Add a [register].")
    y, categories = response_of(linked.sources["survey"], estimate)
    respondents, disagreements = from_the_register(linked, respondent_values(linked, estimate))
    statuses, of_statuses = status_values(linked, estimate)
    respondents, disagreements = respondents | statuses, disagreements + of_statuses
    rows, left_out = usable_rows(linked, estimate, y, respondents)
    rows, of_weights = with_usable_weights(linked, estimate, rows)
    # A status is among the respondents' values, so that it too settles the order of the rows.
    covariates = covariates_for(linked, estimate, respondents, rows)
    area_names, by_area = _area_columns(linked, estimate)
    smoothed = None
    if estimate.offer.smooths_area_covariates:
        smoothed, area_names, by_area = by_area, [], by_area[:, :0]
    columns = (*(name for term in covariates.terms for name in term.columns), *area_names)
    means = np.hstack([*(covariates.means[t.name][:, t.kept] for t in covariates.terms), by_area])
    is_streamed = "register" in linked.sources and linked.sources["register"].stream is not None
    cells: Cells | None = None
    cell: Ints | Floats | None = None
    if estimate.offer.needs_cells and not is_streamed:
        cells, cell = cells_of(linked, covariates, by_area)
    elif estimate.offer.needs_cells:
        cell = _persons_in_the_register(linked)
    sample, order = _sample(linked, estimate, y, rows, covariates, by_area, cell)
    if cells and cell is not None and linked.unit is not None:
        cells = replace(cells, of_respondent=np.asarray(cell[rows[order]]))
    inputs = Inputs(
        domains=domains_for(linked, estimate),
        sample=sample,
        columns=columns,
        means=means,
        smoothed=smoothed,
        offset=_offset(linked, estimate),
        cells=cells,
        cluster_sizes=None
        if estimate.is_area_level or estimate.offer.is_design_based
        else cluster_sizes(linked, rows[order]),
        factors=_factors(linked, estimate, covariates, order),
        categories=categories,
        findings=Findings(checks=(left_out, *disagreements, *covariates.checks)),
    )
    inputs = with_upper_tail(linked, estimate, inputs, rows[order])
    doubts = of_weights + doubts_about(linked, estimate, y)
    inputs = replace(inputs, findings=inputs.findings + doubts)
    inputs = with_covariate_variances(linked, estimate, _with_logits(linked, estimate, inputs))
    inputs = with_status(linked, estimate, inputs, statuses, rows[order])
    if estimate.time == estimate.penalty == "none":  # else one period's rows need not suffice
        _refuse_collinear(estimate, inputs)
    if is_by_unit(estimate) and linked.sizes is not None:
        compared = balance(covariates.terms, sample, means, linked.sizes)
        inputs = replace(inputs, findings=inputs.findings + compared)
    if estimate.offer.needs_cells and is_streamed:
        return with_streamed_cells(linked, estimate, inputs, covariates, by_area, rows[order])
    return with_curves(estimate, inputs)


def _persons_in_the_register(linked: Linked) -> Floats | None:
    """Zero without a link. It is all that tells apart the cells of respondents who are alike."""
    register, unit = linked.sources["register"], linked.unit
    if unit is None:
        return None
    size = register.wanted.household_size
    return np.where(unit >= 0, register.numbers[size][unit] if size else 1.0, 0.0)


def _area_columns(linked: Linked, estimate: EstimateSpec) -> tuple[list[str], Floats]:
    values = for_each(
        variables(estimate.area_covariates),
        lambda name: domain_values(linked, name, name in estimate.categorical, "`area_covariates`"),
    )
    levels = {name: v.levels for name, v in values.items() if isinstance(v, Coded)}
    if levels and estimate.offer.smooths_area_covariates:
        raise InputError(
            f"`{next(iter(levels))}` holds categories, and only numbers can be smoothed over. "
            "Move it to `covariates`."
        )
    if single := [name for name, own in levels.items() if len(own) < 2]:
        raise InputError(f"`{single[0]}` has only one category. Remove it from `area_covariates`.")
    terms = terms_of(estimate.area_covariates, levels, estimate.covariates)
    return [name for t in terms for name in t.columns], matrix(
        terms, values, np.arange(len(linked.codes))
    )


def _sample(
    linked: Linked,
    estimate: EstimateSpec,
    y: Floats,
    usable: Ints,
    covariates: Covariates,
    by_area: Floats,
    cell: Ints | Floats | None,
) -> tuple[Sample, Ints]:
    """The sample, and the order in which it has the usable rows."""
    survey, column = linked.sources["survey"], linked.spec.survey.weight
    domain = linked.domain["survey"].astype(np.int64)
    persons = np.ones(len(y)) if survey.persons is None else survey.persons
    weight = survey.numbers[column] * persons if column else persons
    stratum, cluster = strata_and_clusters(linked)
    replication = None if estimate.is_area_level else replication_of(linked)
    if replication is not None and cluster is None:
        cluster = clusters_behind(replication, stratum)
    household = None if estimate.is_area_level else households_of(linked, stratum, cluster)
    cluster = household if cluster is None else cluster
    leading = [domain[usable], *y[usable].reshape(len(usable), -1).T]
    keys = (weight, persons, stratum, cluster, cell, household)
    others = [key[usable] for key in keys if key is not None]
    order = canonical_order([*leading, *covariates.respondents.values(), *others])
    rows, x = usable[order], np.empty((len(usable), 0))
    if is_by_unit(estimate):
        own = matrix(covariates.terms, covariates.respondents, order)
        x = np.hstack([own, by_area[domain[rows]]])
    trials = estimate.trials or estimate.sample_size
    sample = Sample(
        domain=domain[rows],
        y=y[rows],
        x=np.ascontiguousarray(x),
        weight=weight[rows],
        persons=persons[rows],
        design=replicated(design_of(stratum, cluster, rows, household), replication, rows),
        has_weights=column is not None or survey.persons is not None,
        variance=survey.numbers[estimate.variance][rows] if estimate.variance else None,
        trials=survey.numbers[trials][rows] if trials else None,
    )
    return sample, order


def _offset(linked: Linked, estimate: EstimateSpec) -> Floats | None:
    """The population mean of the column, found as a covariate's is."""
    name = estimate.offset
    if name is None:
        return None
    if name in estimate.area_covariates:
        values = domain_values(linked, name, False, "`offset`")
    else:
        alone = estimate.model_copy(update={"covariates": (name,)})
        own = covariates_for(linked, alone, {}, np.arange(0))
        values = Coded((), np.empty(0, np.int32)) if own.levels else own.means[name][:, 0]
    if isinstance(values, Coded):
        raise InputError(f"the offset `{name}` holds categories. Name a column of numbers.")
    return values


def _factors(
    linked: Linked, estimate: EstimateSpec, covariates: Covariates, order: Ints
) -> tuple[Factor, ...]:
    if not estimate.offer.needs_margins or linked.sizes is None:
        return ()
    return tuple(
        Factor(
            name,
            values.levels,
            values.index[order].astype(np.int64),
            covariates.means[name] * linked.sizes[:, None],
        )
        for name, values in covariates.respondents.items()
        if isinstance(values, Coded) and name in covariates.means
    )


def _with_logits(linked: Linked, estimate: EstimateSpec, inputs: Inputs) -> Inputs:
    assert inputs.means is not None
    means, offset, notes = inputs.means.copy(), inputs.offset, list[Note]()
    for name in estimate.logit:
        own = [k for k, c in enumerate(inputs.columns) if c == name or c.startswith(f"{name}=")]
        if any(name in term.split(":") for term in _interactions(estimate)):
            raise InputError(f"`{name}` is in `logit` and in an interaction. Keep one of them.")
        for k in own:
            means[:, k] = _logit(linked, inputs.columns[k], means[:, k], notes)
        if offset is not None and name == estimate.offset:
            offset = _logit(linked, name, offset, notes)
    findings = inputs.findings + Findings(notes=tuple(notes))
    return replace(inputs, means=means, offset=offset, findings=findings)


def _interactions(estimate: EstimateSpec) -> Sequence[str]:
    return [term for term in (*estimate.covariates, *estimate.area_covariates) if ":" in term]


def _logit(linked: Linked, name: str, rates: Floats, notes: list[Note]) -> Floats:
    """A rate of 0 or 1 gets half a unit more of each outcome, as in the empirical logit."""
    at_bound = (rates == 0) | (rates == 1)
    impossible = (rates < 0) | (rates > 1) | (at_bound & (linked.sizes is None))
    if impossible.any():
        raise InputError(
            f"`logit` needs `{name}` strictly between 0 and 1, and it is not in "
            f"{linked.quoted(np.flatnonzero(impossible))}. Give it as a fraction; a rate of "
            "exactly 0 or 1 needs the population sizes."
        )
    if at_bound.any() and linked.sizes is not None:
        rates = np.where(at_bound, (rates * linked.sizes + 0.5) / (linked.sizes + 1), rates)
        notes.append(Note(f"`{name}` is 0 or 1 here, and was moved by half a unit", at_bound))
    logits: Floats = np.log(rates) - np.log1p(-rates)
    return logits


def _refuse_collinear(estimate: EstimateSpec, inputs: Inputs) -> None:
    assert inputs.means is not None
    x, among = inputs.sample.x, "respondents"
    if not is_by_unit(estimate):
        x, among = inputs.means[np.unique(inputs.sample.domain)], "sampled domains"
    with single_threaded():
        if reasons := redundancies(x, inputs.columns, among):
            raise InputError(*reasons)
