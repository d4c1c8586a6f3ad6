"""comarca verify"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from comarca.commands.console import SpecPath, Store
from comarca.commands.options import AnyPeriod, Workers, store_for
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
    from comarca.releases.fingerprint import code_version
    from comarca.releases.recompute import recompute
    from comarca.releases.revisions import TOLERANCE
    from comarca.spec import read_spec

    agreement = recompute(release, read_spec(spec), workers)
    if not agreement.faults:
        how = "bit for bit" if agreement.is_exact else f"to a relative {TOLERANCE:g}"
        print(one_line(f"{release.label}: reproduced {how}"))
        return []
    if release.manifest.code == code_version():
        return list(agreement.faults)
    return [*agreement.faults, "It was made by other code. `comarca lineage` gives the versions."]
