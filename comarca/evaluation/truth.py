"""The register's own figures: the direct estimates from a survey of everyone."""

from collections.abc import Mapping
from dataclasses import dataclass

import polars as pl

from comarca.deliveries.arrays.prepare import inputs_for
from comarca.deliveries.linking.linked import Linked
from comarca.estimation import steps
from comarca.estimation.models import Estimate
from comarca.pipeline import job_for
from comarca.schemas.estimate import EstimateSpec
from comarca.schemas.indicators import WITH_POVERTY_LINE

# By the indicator's name in the estimates: the quantity in words, and its true value by area.
Targets = dict[str, tuple[str, pl.Series]]


@dataclass(frozen=True, repr=False)
class Truth:
    table: pl.DataFrame  # `domain`, and a column `estimate/indicator` for each figure
    quantities: Mapping[tuple[str, str], str]  # what each estimates; rivals have the same words


def truth_of(census: Linked) -> Truth:
    estimates = census.spec.estimates
    levels = tuple(dict.fromkeys(level for e in estimates for level in e.aggregate))
    figures = _Figures(census, levels)
    targets = {
        (estimate.name, indicator): target
        for estimate in estimates
        for indicator, target in _targets(figures, estimate).items()
    }
    columns = {"/".join(key): values for key, (_, values) in targets.items()}
    table = pl.DataFrame({"domain": figures.areas, **columns})
    return Truth(table, {key: words for key, (words, _) in targets.items()})


class _Figures:
    """Direct estimates for all the areas of the study, each computed once."""

    def __init__(self, census: Linked, levels: tuple[str, ...]) -> None:
        self.census, self._levels = census, levels
        self.areas: list[str] = []
        self._known: dict[tuple[object, ...], dict[str, pl.Series]] = {}

    def of(self, like: EstimateSpec, indicators: tuple[str, ...]) -> dict[str, pl.Series]:
        key = (like.response, like.success, like.poverty_line, indicators)
        if key not in self._known:
            direct = Estimate(
                name=like.name,
                model="direct",
                response=like.response,
                success=like.success,
                poverty_line=like.poverty_line,
                indicators=indicators,
                aggregate=self._levels,
                mse="none",
            )
            job = job_for(self.census.spec, direct, inputs_for(self.census, direct))
            figures = steps.predict(job, steps.fit(job)).figures
            self._known[key] = {n: pl.Series(f.value, nan_to_null=True) for n, f in figures.items()}
            self.areas = job.areas.codes
        return self._known[key]


def _targets(figures: _Figures, estimate: EstimateSpec) -> Targets:
    if estimate.offer.has_categories:
        return _category_targets(figures, estimate)
    values = figures.of(estimate, estimate.indicators)
    if "s80_s20" in values and estimate.offer.fits_units:
        # Predictors read it off the Lorenz curve, which is not quite Eurostat's rule.
        bottom_to_top = figures.of(estimate, ("s20_s80",))["s20_s80"]
        values = values | {"s80_s20": 1 / bottom_to_top.set(bottom_to_top <= 0, None)}
    return {name: (_words(estimate, name), own) for name, own in values.items()}


def _category_targets(figures: _Figures, estimate: EstimateSpec) -> Targets:
    targets, counts = Targets(), {}
    for category in figures.census.sources["survey"].labels[str(estimate.response)].levels:
        binary = estimate.model_copy(update={"success": category})
        values = figures.of(binary, ("mean", "total"))
        targets[f"share={category}"] = _words(binary, "mean"), values["mean"]
        targets[f"total={category}"] = _words(binary, "total"), values["total"]
        counts[category] = values["total"]
    for name, ratio in estimate.ratios.items():
        sides = (ratio.numerator, ratio.denominator)
        if {*ratio.numerator, *ratio.denominator} <= set(counts):  # else the model refuses it
            top, bottom = (pl.DataFrame(counts).select(side).sum_horizontal() for side in sides)
            targets[name] = f"{name} of {estimate.response}", (top / bottom).fill_nan(None)
    return targets


def _words(estimate: EstimateSpec, indicator: str) -> str:
    if estimate.success is not None:
        kind = "rate" if indicator == "mean" else indicator
        return f"{kind} of {estimate.response} = {estimate.success}"
    has_line = estimate.poverty_line and indicator in WITH_POVERTY_LINE
    line = f" below {estimate.poverty_line:,.10g}" if has_line else ""
    return f"{indicator} of {estimate.response}{line}"
