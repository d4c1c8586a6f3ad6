"""An estimate's tables with nothing in them that leads back to an exposed respondent.

The figures that are marked `confidential` are still there. Protecting those against subtraction is
left to the release, which knows the other estimates.
"""

import json
import re
from dataclasses import replace

import numpy as np
import polars as pl

from comarca.estimation.chain.areas import DOMAIN_LEVEL
from comarca.estimation.chain.dominance import contributors
from comarca.estimation.chain.flags import is_small_population
from comarca.estimation.chain.job import Job
from comarca.estimation.disclosure.exposure import Exposure, is_mixed
from comarca.methods.arrays import Bools, group_sums
from comarca.schemas.results import COLUMNS, Results

SUBSTITUTED = "estimated without its own respondents, to protect them"
PARTLY = "estimated without its respondents of an earlier period, to protect them"
RESUMMED = "made without the respondents of its protected domains"
CHECK = "disclosure_control"
_KEY = ("indicator", "domain")
_SAME = ("estimate", *_KEY, "sample_size", "population_size", "area_level", "domain_name")


def guard(
    job: Job, exposure: Exposure, stored: Results, second: Results | None, is_unpooled: bool
) -> Results:
    """`second` is the refit, where `needs_refit` asked for one and it could be made."""
    exposed = _codes(job, exposure.areas)
    if not needs_refit(job, exposure, is_unpooled):
        tables = replace(stored, estimates=_marked(stored.estimates, exposed))
    elif second is None:
        tables = _without_refit(job, exposure, stored)
    else:
        tables = _with_refit(job, exposure, stored, second)
    is_exposed = pl.col("domain").is_in(exposed).fill_null(False)
    details = tables.details.filter(~is_exposed)
    if second:  # which knows nothing of them but from their other periods
        is_history = pl.col("series").str.starts_with("history:")
        details = pl.concat([details, second.details.filter(is_exposed, is_history)])
    estimates = tables.estimates.join(_structure(job), "domain", "left", maintain_order="left")
    return replace(
        tables, estimates=estimates.with_columns(is_unpooled=is_unpooled), details=details
    )


def needs_refit(job: Job, exposure: Exposure, is_unpooled: bool) -> bool:
    """An unpooled model has no figure for a domain without its respondents."""
    return not is_unpooled and bool(exposure.areas[: job.domain_count].any())


def _structure(job: Job) -> pl.DataFrame:
    """Each domain's larger areas, its weight in them if not its population, and its households."""
    codes, count = np.array(job.areas.codes), job.domain_count
    starts = np.cumsum([len(grouping.labels) for grouping in job.areas.groupings])
    larger = [s + g.of_domain for s, g in zip(starts, job.areas.groupings[1:], strict=False)]
    within = codes[np.array(larger, dtype=int).reshape(-1, count).T].tolist()
    counts = np.bincount(contributors(job)[0], minlength=count)
    sample, weights = job.inputs.sample, [None] * count
    if job.estimate.offer.is_design_based:
        weights = group_sums(sample.weight, sample.domain, count).tolist()
    return pl.DataFrame(
        {
            "domain": codes[:count].tolist(),
            "within": [json.dumps(areas) for areas in within],
            "weight": pl.Series(weights, dtype=pl.Float64),
            "contributors": pl.Series(
                job.sample_sizes if job.estimate.is_area_level else 1.0 * counts, nan_to_null=True
            ),
        }
    )


def _codes(job: Job, areas: Bools) -> list[str]:
    return [code for code, is_meant in zip(job.areas.codes, areas, strict=False) if is_meant]


def _marked(estimates: pl.DataFrame, codes: list[str]) -> pl.DataFrame:
    is_secret = pl.col("domain").is_in(codes) & pl.col("value").is_not_null()
    return estimates.with_columns(
        status=pl.when(is_secret).then(pl.lit("confidential")).otherwise("status")
    )


def _without_refit(job: Job, exposure: Exposure, stored: Results) -> Results:
    """If few are exposed, the other figures and the parameters would give them away."""
    hidden = np.ones(len(job.areas), dtype=bool) if exposure.is_whole else exposure.areas
    what = "no figure" if exposure.is_whole else "no figure for those domains"
    verdict = (
        "The model cannot be fitted without the respondents of the domains that have too few, so "
        f"{what} is handed out. Merge domains, or use a simpler model."
    )
    tables = replace(stored, estimates=_marked(stored.estimates, _codes(job, hidden)))
    if exposure.is_few or exposure.is_whole:
        empty = {name: getattr(stored, name).clear() for name in COLUMNS if name != "estimates"}
        tables = replace(tables, **empty)
    return _told(job, exposure, tables, verdict, attention=True)


def _with_refit(job: Job, exposure: Exposure, stored: Results, second: Results) -> Results:
    count = int(exposure.areas[: job.domain_count].sum())
    verdict = (
        f"Domains whose respondents could be told from their figure: {count:,}. They get the "
        "figure of a fit without those respondents"
    )
    estimates = _substituted(job, exposure, stored.estimates, second.estimates)
    if exposure.is_whole:
        verdict += ", and so do all the others, which differ a little from the stored ones."
        tables = second
    elif exposure.is_few:
        verdict += ", as do those without any. The parameters and checks are that fit's."
        tables = replace(second, details=_coarsened(second.details))
    else:
        verdict += "."
        names = _codes(job, exposure.areas)
        tables = replace(stored, diagnostics=_not_naming(stored.diagnostics, second, names))
    return _told(job, exposure, replace(tables, estimates=estimates), verdict, attention=False)


def _told(job: Job, exposure: Exposure, tables: Results, verdict: str, attention: bool) -> Results:
    count = float(exposure.areas[: job.domain_count].sum())
    row = [(job.estimate.name, CHECK, count, verdict, attention)]
    check = pl.DataFrame(row, COLUMNS["diagnostics"], orient="row")
    return replace(tables, diagnostics=pl.concat([tables.diagnostics, check]))


def _substituted(
    job: Job, exposure: Exposure, stored: pl.DataFrame, second: pl.DataFrame
) -> pl.DataFrame:
    exposed = exposure.areas[: job.domain_count]
    taken = exposed | (exposure.is_few & (job.sample_sizes == 0)) | exposure.is_whole
    touched = job.areas.sums(taken.astype(float)) > 0
    unsafe = _codes(job, touched & ~_safe_areas(job, exposure))
    other = stored.select(_SAME).join(
        second.drop(set(_SAME) - set(_KEY)), _KEY, "left", maintain_order="left"
    )
    is_lost = pl.col("value").is_null() & stored["value"].is_not_null()
    other = other.select(stored.columns).with_columns(
        status=pl.when(is_lost)
        .then(pl.lit("confidential"))
        .otherwise("status")
        .fill_null("missing")
    )
    is_taken = stored["domain"].is_in(unsafe)
    rows = pl.DataFrame([other[name].zip_with(is_taken, stored[name]) for name in stored.columns])
    if not exposure.is_whole:
        rows = pl.concat(
            _resummed(job, old, new, unsafe)
            for old, new in zip(
                stored.partition_by("indicator"), rows.partition_by("indicator"), strict=True
            )
        )
    holds_exposed = _codes(job, job.areas.sums(exposed.astype(float)) > 0)
    small = _codes(job, is_small_population(job))
    now = _codes(job, exposure.by_period[-1])
    return _marked(_noted(rows, set(holds_exposed) & set(unsafe), now), small)


def _safe_areas(job: Job, exposure: Exposure) -> Bools:
    """(A,) at the levels, from the top, whose sums all mix several exposed domains."""
    groupings, safe = job.areas.groupings, list[int]()
    by_size = sorted(range(1, len(groupings)), key=lambda level: len(groupings[level].labels))
    for level in [] if exposure.is_few or exposure.is_whole else by_size:
        sums = [groupings[each] for each in (*safe, level)]
        if all(is_mixed(job, own[: job.domain_count], sums) for own in exposure.by_period):
            safe.append(level)
    return np.concatenate([np.full(len(g.labels), k in safe) for k, g in enumerate(groupings)])


def _resummed(job: Job, old: pl.DataFrame, new: pl.DataFrame, unsafe: list[str]) -> pl.DataFrame:
    """Larger areas that add up are added up again, so that they tell nothing beyond their rows.

    The refit's own sum would differ from that by the exposed respondents' pull on the others.
    """
    sizes = job.inputs.domains.sizes
    if sizes is None or len(job.areas) == job.domain_count:
        return new
    is_area = ~old["domain"].is_in(job.inputs.domains.empty).to_numpy()
    before, after = (t.select("value", "mse").to_numpy()[is_area] for t in (old, new))
    domains = slice(job.domain_count)
    for weights, divisors in ((sizes, job.areas.sums(sizes)), (1.0, 1.0)):
        if np.allclose(
            job.areas.sums(before[domains, 0] * weights) / divisors, before[:, 0], 1e-7, 0
        ):
            break
    else:
        return new
    value = job.areas.sums(after[domains, 0] * weights) / divisors
    shift = np.zeros(len(is_area))
    shift[is_area] = np.nan_to_num(value - after[:, 0])
    is_moved = (pl.col("area_level") != DOMAIN_LEVEL) & pl.col("domain").is_in(unsafe)
    move = pl.when(is_moved).then(pl.Series(shift)).otherwise(0.0)
    moved = new.with_columns(pl.col("value") + move)
    return moved.with_columns(
        lower=pl.when(pl.col("lower") > pl.col("value")).then("value").otherwise("lower"),
        upper=pl.when(pl.col("upper") < pl.col("value")).then("value").otherwise("upper"),
        cv=pl.when(is_moved & (pl.col("value") != 0))
        .then(pl.col("mse").sqrt() / pl.col("value").abs())
        .otherwise("cv"),
    )


def _noted(rows: pl.DataFrame, changed: set[str], now: list[str]) -> pl.DataFrame:
    is_domain = pl.col("area_level") == DOMAIN_LEVEL
    own = pl.when(pl.col("domain").is_in(now)).then(pl.lit(SUBSTITUTED)).otherwise(pl.lit(PARTLY))
    mark = pl.when(is_domain).then(own).otherwise(pl.lit(RESUMMED))
    others = pl.col("note").str.split("; ").list.filter(pl.element() != "no respondents")
    note = pl.concat_list(mark, others.fill_null([])).list.join("; ")
    is_changed = pl.col("domain").is_in(sorted(changed))
    return rows.with_columns(note=pl.when(is_changed).then(note).otherwise("note"))


def _coarsened(details: pl.DataFrame) -> pl.DataFrame:
    """Exact direct estimates beside the stored figures would give the stored coefficients."""
    step = (pl.col("se").median() / 2).over("series", "group").fill_null(0)
    step = pl.when(step > 0).then(step).otherwise(pl.col("y").std().over("series", "group") / 2)
    rounded = ((pl.col("y") / step).round() * step).fill_nan(None)
    return details.with_columns(
        y=pl.when(pl.col("series") == "direct").then(rounded).otherwise("y")
    )


def _not_naming(diagnostics: pl.DataFrame, second: Results, codes: list[str]) -> pl.DataFrame:
    """A check that names an exposed domain, as an outlier say, gives way to the refit's."""
    is_named = naming(diagnostics, codes)
    named = diagnostics.filter(is_named)
    others = second.diagnostics.join(named, "check", "semi", maintain_order="left")
    return pl.concat([diagnostics.filter(~is_named), others])


def naming(diagnostics: pl.DataFrame, codes: list[str]) -> pl.Series:
    """Which verdicts have one of the codes as a word."""
    names = set(codes)
    worded = [code for code in codes if re.search(r"[\s,;:()`]", code)]

    def is_named(verdict: str) -> bool:
        words = re.split(r"[\s;:()`]+|[,.](?!\d)", verdict)
        return not names.isdisjoint(words) or any(code in verdict for code in worded)

    return pl.Series([is_named(verdict) for verdict in diagnostics["verdict"]], dtype=pl.Boolean)
