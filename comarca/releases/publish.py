"""Making a version appear whole or not at all. The caller holds the period's lock."""

import io
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from comarca.files import sha256, sync_folder, write_durably
from comarca.releases.changes import flat_settings
from comarca.releases.fingerprint import code_version, package_versions
from comarca.releases.holds.review import Request, concerns
from comarca.releases.manifest import EstimateRecord, InputRecord, Manifest, now
from comarca.releases.plan import Plan
from comarca.releases.release import MANIFEST, REPORT, Release
from comarca.releases.revisions import Revisions, compare, has_same_figures
from comarca.releases.store import Store
from comarca.schemas.estimate import EstimateSpec
from comarca.schemas.results import COLUMNS, Results


@dataclass(frozen=True, repr=False)
class Draft:
    """A version that is not stored yet. Its manifest lacks the outputs' checksums."""

    manifest: Manifest
    results: Results
    revisions: Revisions | None


def method_of(estimate: EstimateSpec) -> str:
    """Its chain in a few words."""
    words = [estimate.model, *[estimate.method] * bool(estimate.offer.fits), *estimate.offer.words]
    if estimate.ensemble != "none":
        words.append(f"{estimate.ensemble} ensemble")
    if estimate.benchmark:
        words.append(f"benchmarked to {estimate.benchmark}")
    error = "no" if estimate.uncertainty == "none" else estimate.uncertainty
    return ", ".join([*words, f"{error} MSE"])


def draft_of(
    plan: Plan,
    rows: Mapping[str, int],
    estimates: Sequence[EstimateRecord],
    results: Results,
    flow_run_id: str,
    request: Request | None = None,
) -> Draft:
    current, embargo = plan.store.accepted(plan.period), plan.store.embargo
    manifest = Manifest(
        name=plan.store.name,
        period=plan.period,
        version=plan.store.next_version(plan.period),
        flow_run_id=flow_run_id,
        fingerprint=plan.fingerprint,
        previous_version=current.version if current else None,
        approvers=plan.spec.revisions.approvers,
        embargo=embargo if embargo and embargo > now() else None,
        seed=plan.spec.seed,
        inputs=tuple(
            InputRecord(role=role, name=d.name, sha256=plan.checksums[role], rows=rows.get(role))
            for role, d in plan.deliveries.items()
        ),
        estimates=tuple(estimates),
        code=code_version(),
        packages=package_versions(),
        spec=plan.spec.resolved() | {"period": plan.period},
    )
    revisions = compare(current, manifest, results.estimates) if current else None
    found = list(concerns(plan, request or Request(), manifest, results.estimates, revisions))
    verdict = {
        "held": " ".join(concern.words for concern in found if concern.holds) or None,
        "notices": tuple(concern.words for concern in found if not concern.holds),
    }
    return Draft(manifest.model_copy(update=verdict), results, revisions)


def repeated_by(store: Store, draft: Draft) -> Release | None:
    """The version that the draft only repeats: the software is new, and no figure has moved."""
    new = draft.manifest
    for release in store.not_superseded(new.period):
        old = release.manifest
        if (
            release.standing != "withdrawn"
            and old.checksums == new.checksums
            and flat_settings(old.spec) == flat_settings(new.spec)
            and has_same_figures(release.table("estimates"), draft.results.estimates)
        ):
            release.check_outputs()
            return release
    return None


def publish(store: Store, draft: Draft, report: str) -> Release:
    """Write beside the store's versions, then rename, which is atomic."""
    files = {f"{name}.parquet": _parquet(draft.results, name) for name in COLUMNS}
    files[REPORT] = report.encode()
    outputs = {name: sha256(content) for name, content in files.items()}
    manifest = draft.manifest.model_copy(update={"outputs": outputs})
    files[MANIFEST] = manifest.as_bytes()

    final = store.period_folder(manifest.period) / f"v{manifest.version}"
    release = Release(store.name, manifest.period, manifest.version, final, store.embargo)
    if final.exists() and release.manifest == manifest:
        store.keep_books(manifest.period)
        return release  # a retry, after a network share lost the answer to the rename
    folder = store.work_folder(manifest.period) / "draft"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    try:
        for name, content in files.items():
            write_durably(folder / name, content)
        sync_folder(folder)
        final.parent.mkdir(parents=True, exist_ok=True)
        folder.rename(final)
    finally:
        shutil.rmtree(folder, ignore_errors=True)
    for parent in final.parents[:3]:
        sync_folder(parent)
    store.keep_books(manifest.period)
    return release


def _parquet(results: Results, table: str) -> bytes:
    """In one chunk, so that the bytes do not depend on which estimates were reused."""
    buffer = io.BytesIO()
    getattr(results, table).rechunk().write_parquet(buffer)
    return buffer.getvalue()
