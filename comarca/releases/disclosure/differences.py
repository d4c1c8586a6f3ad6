"""What a reader learns by setting a new version beside those that were handed out before."""

from collections.abc import Iterator

import polars as pl

from comarca.errors import listing
from comarca.estimation.chain.areas import DOMAIN_LEVEL
from comarca.releases.disclosure.handout import WITHHELD, handout_of
from comarca.releases.manifest import Manifest
from comarca.releases.release import DamageError, Release
from comarca.releases.store import Store

_KEY = ("estimate", "indicator", "domain")


def differencing_warnings(store: Store, new: Manifest, handed_out: pl.DataFrame) -> Iterator[str]:
    """A withdrawn version counts too, unless it was never let out."""
    for old in reversed(store.versions(new.period)):
        if old.has_manifest and not (old.withdrawal and old.approvals_lacking):
            try:
                yield from disclosures_against(old, new, handed_out)
            except DamageError:
                continue  # `verify` reports it


def disclosures_against(old: Release, new: Manifest, handed_out: pl.DataFrame) -> Iterator[str]:
    least = new.spec["quality"]["confidential_respondents"]
    pairs = handed_out.join(handout_of(old).estimates, _KEY, suffix="_old", maintain_order="left")
    gap = (pl.col("sample_size") - pl.col("sample_size_old")).abs()
    has_moved = (pl.col("value") - pl.col("value_old")).abs() > 1e-9 * pl.col("value").abs()
    if areas := _areas(pairs.filter(has_moved, gap > 0, gap < least)):
        yield (
            f"It differs from v{old.version} by under {least} respondents in {areas}. Whoever has "
            "both versions can work out their responses, so hand out only one."
        )
    # Where most figures stand still, one that moves with the same sample has been corrected.
    is_rare = (has_moved.mean() < 0.5).over("estimate", "indicator", "area_level")
    corrected = pairs.filter(has_moved & is_rare, gap == 0, area_level=DOMAIN_LEVEL)
    is_new_survey = old.manifest.checksums.get("survey") != new.checksums.get("survey")
    if is_new_survey and (areas := _areas(corrected)):
        yield (
            f"Since v{old.version}, responses were corrected in {areas} alone. If under {least} "
            "in each, whoever has both versions can work them out."
        )
    reopened = pairs.filter(pl.col("value_old").is_not_null(), note=WITHHELD)
    if areas := _areas(reopened):
        yield f"It withholds figures for {areas}, which v{old.version} has handed out."


def _areas(rows: pl.DataFrame) -> str:
    return listing(rows["domain"].unique(maintain_order=True), 5)
