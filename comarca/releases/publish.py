"""Making a version appear whole or not at all. The caller holds the period's lock."""

import io
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import polars as pl

from comarca.files import sha256, sync_folder, write_durably
from comarca.releases.changes import flat_settings
from comarca.releases.disclosure.differences import differencing_warnings, disclosures_against
from comarca.releases.disclosure.handout import (
    GUARDED,
    guarded_afterwards,
    handout,
    handout_of,
    settled,
)
from comarca.releases.fingerprint import code_version, package_versions
from comarca.releases.holds.review import Request, concerns
from comarca.releases.manifest import EstimateRecord, InputRecord, Manifest, now
from comarca.releases.planning.plan import Plan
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
    guarded: Results | None = None  # settled; without it the tables are guarded as they stand
    public_revisions: Revisions | None = None  # between what the two versions hand out

    @cached_property
    def handout(self) -> Results:
        spec = self.manifest.spec
        return handout(self.guarded or guarded_afterwards(self.results, spec), spec)


def method_of(estimate: EstimateSpec) -> str:
    """Its chain in a few words."""
    words = [estimate.model, *[estimate.method] * bool(estimate.offer.fits), *estimate.offer.words]
    if estimate.ensemble != "none":
        words.append(f"{estimate.ensemble} ensemble")
    if estimate.effect_law == "student":
        words.append("Student effects")
    if estimate.expects_order_statistics:
        words.append("expected order statistics")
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
    guarded: Results | None = None,
) -> Draft:
    request = request or Request()
    current = plan.store.accepted(plan.period)
    manifest = Manifest(
        name=plan.store.name,
        period=plan.period,
        version=plan.store.next_version(plan.period),
        flow_run_id=flow_run_id,
        ui_url=request.ui_url,
        fingerprint=plan.fingerprint,
        previous_version=current.version if current else None,
        approvers=plan.spec.revisions.approvers,
        embargo=_embargo(plan.store, plan.period),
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
    found = list(concerns(plan, request, manifest, results.estimates, revisions))
    draft = Draft(manifest, results, revisions, guarded and settled(guarded, manifest.spec))
    public = draft.handout.estimates
    notices = [concern.words for concern in found if not concern.holds]
    notices += list(differencing_warnings(plan.store, manifest, public))
    verdict = {
        "held": " ".join(concern.words for concern in found if concern.holds) or None,
        "notices": tuple(notices),
    }
    return replace(
        draft,
        manifest=manifest.model_copy(update=verdict),
        public_revisions=_public_revisions(current, manifest, public) if current else None,
    )


def _public_revisions(old: Release, new: Manifest, public: pl.DataFrame) -> Revisions:
    """The report would otherwise hand out both versions at once."""
    revisions = compare(old, new, public, handout_of(old).estimates)
    return revisions.without_sizes() if any(disclosures_against(old, new, public)) else revisions


def _embargo(store: Store, period: str) -> str | None:
    """Without the key, a new version waits as long as the period's others."""
    if store.embargo:
        return store.embargo if store.embargo > now() else None
    versions = [release for release in store.versions(period) if release.has_manifest]
    return max(filter(None, (release.embargo for release in versions)), default=None)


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
            and has_same_figures(handout_of(release).estimates, draft.handout.estimates)
        ):
            release.check_outputs()
            return release
    return None


def publish(store: Store, draft: Draft, report: str) -> Release:
    """Write beside the store's versions, then rename, which is atomic."""
    files = {f"{name}.parquet": _parquet(draft.results, name) for name in COLUMNS}
    if draft.guarded:
        files |= {f"{GUARDED}{name}.parquet": _parquet(draft.guarded, name) for name in COLUMNS}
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
