"""comarca check"""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from comarca.commands.console import Period, SpecPath, Store, data, messages
from comarca.commands.options import Format, TableFormat
from comarca.commands.tables import print_table
from comarca.errors import InputError, listing
from comarca.markup import one_line
from comarca.startup import importing

if TYPE_CHECKING:
    from comarca.deliveries.review import Review
    from comarca.estimation.chain.findings import Check
    from comarca.releases.release import Release
    from comarca.spec import Spec


def check(
    spec: SpecPath, period: Period = None, style: TableFormat = Format.table, store: Store = None
) -> None:
    """Read, validate and link the deliveries, and report every problem. Nothing is fitted."""
    with importing():
        from comarca.deliveries.locate import resolve_period
        from comarca.deliveries.review import review, row_changes
        from comarca.spec import read_spec

    settings = read_spec(spec)
    period = resolve_period(settings, period)
    found = review(settings, period)
    if release := _last_release(settings, period, store):
        before = {entry.role: entry.rows or 0 for entry in release.manifest.inputs}
        found.checks += [(None, c) for c in row_changes(found.rows, before, release.label)]
    _review_map(settings, found)
    found.checks += [(None, check) for check in _hidden_files(settings, period)]
    if style == Format.table:
        _print_list(found.checks)
    else:
        _print_rows(found.checks, style)
    if found.problems:
        raise InputError(*found.problems)
    marked = len({check.verdict for _, check in found.checks if check.attention})
    ending = f" Look at the {marked} marked with ! before you publish." if marked else ""
    messages.print(f"The deliveries can be used.{ending}", style="yellow" if marked else "green")


def _hidden_files(spec: "Spec", period: str | None) -> list["Check"]:
    from comarca.deliveries.locate import find_deliveries
    from comarca.estimation.chain.findings import Check
    from comarca.releases.planning.rivals import doubts

    try:
        deliveries = find_deliveries(spec, period)
    except InputError:
        return []  # the review reports it
    return [Check("hidden_file", None, doubt, True) for doubt in doubts(spec, period, deliveries)]


def _last_release(spec: "Spec", period: str | None, root: Path | None) -> "Release | None":
    """The period's current version, or else that of the nearest period before it."""
    from comarca.deliveries.locate import natural_key
    from comarca.releases.store import store_of

    releases = store_of(spec, root).series() if spec.name else []
    earlier = [r for r in releases if not period or natural_key(r.period) <= natural_key(period)]
    return earlier[-1] if earlier else None


def _review_map(spec: "Spec", found: "Review") -> None:
    if spec.report.geojson is None:
        return
    from comarca.deliveries.problems import noting
    from comarca.publication.report.outlines import map_check, read_outlines

    with noting(found.problems):
        outlines = read_outlines(spec.report.map_file(spec.folder), spec.report)
        if found.codes:
            found.checks.append((None, map_check(outlines, found.codes, spec.report, found.quoted)))


def _print_list(checks: Sequence[tuple[str | None, "Check"]]) -> None:
    """What several estimates have in common is said once."""
    estimates: dict[tuple[str, bool], list[str]] = {}
    for estimate, check in checks:
        names = estimates.setdefault((check.verdict, check.attention), [])
        names += [estimate] if estimate else []
    for (verdict, attention), names in estimates.items():
        line = f"{'!' if attention else ' '} {verdict}{f' [{listing(names, 3)}]' if names else ''}"
        data.print(one_line(line), style="yellow" if attention else None, soft_wrap=True)


def _print_rows(checks: Sequence[tuple[str | None, "Check"]], style: Format) -> None:
    import polars as pl

    from comarca.schemas.results import COLUMNS

    rows = [
        (
            estimate,
            c.name,
            None if c.value is None else float(c.value),
            c.verdict,
            bool(c.attention),
        )
        for estimate, c in checks
    ]
    print_table(pl.DataFrame(rows, COLUMNS["diagnostics"], orient="row"), style)
