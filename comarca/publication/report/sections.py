"""The report's section on each estimate."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import polars as pl

from comarca.estimation.models import Estimate
from comarca.publication.report.drawing import Chart
from comarca.publication.report.fit_charts import Multiples, fit_charts, multiples
from comarca.publication.report.panels import Panel, Setting, panel_of
from comarca.schemas.estimate import EstimateSpec
from comarca.schemas.results import STATUSES, Results

_ERRORS = {
    "analytic": "by formula",
    "bootstrap": "parametric bootstrap",
    "residual_bootstrap": "residual bootstrap",
    "none": "not estimated",
}


@dataclass(frozen=True)
class Section:
    name: str
    method: str
    settings: dict[str, str]
    panels: list[Panel]
    parameters: list[dict[str, Any]]
    checks: list[dict[str, Any]]  # those that need attention first
    charts: list[Chart]
    multiples: list[Multiples]

    @property
    def attention(self) -> list[dict[str, Any]]:
        return [check for check in self.checks if check["attention"]]

    @property
    def figures(self) -> int:
        return sum(sum(panel.statuses.values()) for panel in self.panels)

    @property
    def unusable(self) -> dict[str, int]:
        """How many figures of domains have each status worse than `caution`."""
        counts = {status: sum(p.statuses[status] for p in self.panels) for status in STATUSES[2:]}
        return {status: count for status, count in counts.items() if count}


def section_of(shown: Results, keys: Mapping[str, Any], method: str, setting: Setting) -> Section:
    """`keys` are the estimate's in the resolved spec."""
    estimate = Estimate.model_validate(keys)
    details = shown.details.filter(estimate=estimate.name)
    by_indicator = shown.estimates.filter(estimate=estimate.name).partition_by("indicator")
    panels = [
        panel_of(
            rows,
            details,
            estimate,
            setting,
        )
        for rows in by_indicator
    ]
    checks = shown.diagnostics.filter(estimate=estimate.name)
    return Section(
        name=estimate.name,
        method=method,
        settings=_settings(estimate),
        panels=panels,
        parameters=shown.parameters.filter(estimate=estimate.name).to_dicts(),
        checks=checks.sort(~pl.col("attention"), maintain_order=True).to_dicts(),
        charts=fit_charts(details, setting.level),
        multiples=multiples(details, setting.level),
    )


def _settings(estimate: EstimateSpec) -> dict[str, str]:
    errors = "from the posterior" if estimate.method == "bayes" else _ERRORS[estimate.uncertainty]
    if "bootstrap" in estimate.uncertainty:
        errors += f", {estimate.replicates:,} replicates"
    response = estimate.response
    response = response if isinstance(response, str) else ", ".join(response)
    settings = {
        "Response": response if estimate.success is None else f"{response} = {estimate.success}",
        "Covariates": ", ".join(estimate.covariates),
        "Area covariates": ", ".join(estimate.area_covariates),
        "Covariates' variances": ", ".join(estimate.covariate_variances.values()),
        "Status in the register": estimate.register_status,
        "Benchmarked to": estimate.benchmark,
        "Errors": _ERRORS["none"] if estimate.uncertainty == "none" else errors,
    }
    return {label: text for label, text in settings.items() if text}
