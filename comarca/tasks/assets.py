"""Deliveries and releases as Prefect assets, whose events tie each release to its deliveries."""

import re

from prefect.assets import Asset, AssetProperties, add_asset_metadata

from comarca.markup import one_line
from comarca.releases.planning.plan import Plan
from comarca.releases.release import Release


def delivery_asset(plan: Plan, role: str) -> Asset:
    """By content, so that a corrected file under the old name is another asset."""
    name, digest = one_line(plan.deliveries[role].name), plan.checksums[role]
    properties = AssetProperties(name=name, description=f"The {role}, with SHA-256 {digest}")
    return Asset(key=_key(plan.store.name, "deliveries", name, digest[:12]), properties=properties)


def release_asset(name: str, period: str, version: int) -> Asset:
    properties = AssetProperties(name=one_line(f"{name} {period} v{version}"))
    return Asset(key=_key(name, "releases", period, f"v{version}"), properties=properties)


def describe(release: Release) -> None:
    """From inside the task that materializes it."""
    facts = {"standing": release.standing, "folder": str(release.folder)}
    add_asset_metadata(release_asset(release.name, release.period, release.version), facts)


def _key(*parts: str) -> str:
    return "comarca://" + "/".join(re.sub(r"[^\w.@-]+", "-", part)[:120] for part in parts)
