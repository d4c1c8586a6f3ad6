"""comarca verify"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from comarca.commands.console import SpecPath, Store, messages
from comarca.commands.options import AnyPeriod, Workers, store_for
from comarca.errors import InputError
from comarca.failures import RunError
from comarca.markup import one_line

if TYPE_CHECKING:
    from comarca.releases.release import Release

Recompute = Annotated[
    bool,
    typer.Option(
        "--recompute", help="Also make the current version's numbers again, or --version's."
    ),
]


def verify(
    spec: SpecPath,
    period: AnyPeriod = None,
    version: Annotated[int | None, typer.Option(metavar="N", help="Only this version.")] = None,
    recompute: Recompute = False,
    workers: Workers = None,
    store: Store = None,
) -> None:
    """Check every version against its checksums, and optionally reproduce its numbers."""
    from comarca.releases.verify import faults, ledger_faults, lost_versions

    stored = store_for(spec, store)
    if version is not None:
        releases, found = [stored.open(period, version)], []
    else:
        periods = stored.known_periods()
        if period:
            periods = [period if period in periods else stored.stored_period(period)]
        periods = periods or [stored.stored_period()]  # which says that there is none
        releases = [release for each in periods for release in stored.versions(each)]
        found = [fault for each in periods for fault in lost_versions(stored, each)]
        found += [fault for each in periods for fault in ledger_faults(stored, each)]
    for release in releases:
        own = list(faults(release))
        print(one_line(f"{release.label}: {'DAMAGED' if own else 'checksums match'}"))
        found += own
    if recompute and not found:
        found += _recomputed(stored.open(period, version), spec, workers)
    if found:
        raise RunError("\n".join(found))


def _recomputed(release: "Release", spec: Path, workers: int | None) -> list[str]:
    from comarca.releases.recompute import other_software, recompute
    from comarca.releases.revisions import TOLERANCE
    from comarca.spec import read_spec

    today, other = read_spec(spec), other_software(release)
    cause = f"{release.label} is as it was stored, and was made by other software ({other})."
    try:
        agreement = recompute(release, today, workers)
    except InputError as error:
        raise InputError(*error.problems, *[cause] * bool(other)) from None
    if not agreement.differences:
        how = "bit for bit" if agreement.is_exact else f"to a relative {TOLERANCE:g}"
        print(one_line(f"{release.label}: reproduced {how}"))
        return []
    if other is None:
        return list(agreement.differences)
    lines = [
        *agreement.differences,
        f"{cause} Reproduce it with that, or give `comarca run` for today's figures.",
    ]
    if not agreement.has_its_values:
        return [f"{release.label}: today's software gives other values.", *lines]
    print(one_line(f"{release.label}: reproduced its values only; today's software moves the rest"))
    for line in lines:
        messages.print(one_line(f"Warning: {line}"), style="yellow")
    return []
