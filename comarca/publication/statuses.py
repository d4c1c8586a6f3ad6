"""What each status means under a release's thresholds, for the report and the workbook."""

from comarca.schemas.quality import QualitySpec


def status_meanings(quality: QualitySpec) -> dict[str, str]:
    caution = _limits(quality.caution_cv, quality.caution_rate_se, quality.caution_respondents)
    unreliable = _limits(
        quality.unreliable_cv, quality.unreliable_rate_se, quality.unreliable_respondents
    )
    return {
        "ok": "Within every limit.",
        "caution": f"Use with care: {caution}.",
        "unreliable": f"Not fit for use on its own: {unreliable}.",
        "confidential": (
            f"Left blank: the domain has fewer than {quality.confidential_population} units, "
            f"the figure rests on fewer than {quality.confidential_respondents} respondents alone"
            f"{', a few of them dominate it' if quality.dominance else ''}, or it would give such "
            "a figure away by subtraction."
        ),
        "missing": "No estimate could be made.",
    }


def _limits(cv: float, rate_se: float | None, respondents: int) -> str:
    for_rates = "" if rate_se is None else f" (for a rate, a standard error above {rate_se:g})"
    return (
        f"a CV above {cv:.1%}{for_rates}, a direct estimate from under {respondents} respondents, "
        "or the reason in its note"
    )
