"""What a run is about to do: its period, its deliveries as they are now, and whether that is new.

It imports nothing heavy, so that a run with nothing to do says so at once.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from comarca.deliveries.locate import (
    Delivery,
    checksum,
    delivery_at,
    earlier_deliveries,
    find_deliveries,
    patterns,
    resolve_period,
    sections_of,
)
from comarca.errors import InputError
from comarca.failures import DeliveryChangedError
from comarca.files import folder_name
from comarca.releases import manifest
from comarca.releases.fingerprint import code_version, fingerprint
from comarca.releases.holds.withdrawals import Makings
from comarca.releases.planning.arrivals import Stamps, stamps_of
from comarca.releases.planning.repeats import is_made_by, withdrawn_twin
from comarca.releases.release import Release
from comarca.releases.store import Store
from comarca.spec import Spec

GEOJSON = manifest.GEOJSON


@dataclass(frozen=True)
class Plan:
    spec: Spec
    store: Store
    period: str
    deliveries: Mapping[str, Delivery]
    stamps: Stamps
    checksums: Mapping[str, str]

    @cached_property
    def fingerprint(self) -> str:
        return fingerprint(self.checksums, self.spec.resolved(), code_version())

    def existing(self, reissue: bool = False) -> Release | None:
        """The version that these inputs, settings and code already made, if it still counts.

        A withdrawn one counts whatever the code, the map and the description have become.
        """
        for release in self.store.not_superseded(self.period):
            is_withdrawn = release.standing == "withdrawn"
            if is_made_by(self.store, release, self.fingerprint) and not (is_withdrawn and reissue):
                if not is_withdrawn:
                    release.check_outputs()
                return release
        makings = Makings.of(self.checksums, self.spec.resolved(), code_version())
        return None if reissue else withdrawn_twin(self.store, self.period, makings)

    def confirm(self) -> None:
        """Stamps show a file that was changed and changed back; checksums, a coarse clock."""
        for role, delivery in self.deliveries.items():
            try:
                is_same = stamps_of({role: delivery})[role] == self.stamps[role]
                is_same = is_same and checksum(delivery) == self.checksums[role]
            except FileNotFoundError:
                is_same = False
            if not is_same:
                raise DeliveryChangedError(f"{delivery.name} changed while it was being read.")


def period_of(spec: Spec, asked: str | None) -> str:
    period = resolve_period(spec, asked)
    if period is None:
        raise InputError(
            'A release is filed under its period. Add period = "2025" to the spec, or --period.'
        )
    folder_name(period)
    return period


def deliveries_of(spec: Spec, period: str) -> dict[str, Delivery]:
    """Every file that a release depends on, by role."""
    for role in (role for role in sections_of(spec) if role not in patterns(spec)):
        remedy = "Add one" + ", or remove the section" * (role != "survey")
        raise InputError(f"[{role}] has no `path` or `url`. {remedy}.")
    found = find_deliveries(spec, period) | earlier_deliveries(spec, period)
    if spec.report.geojson is not None:
        found[GEOJSON] = delivery_at(GEOJSON, spec.report.map_file(spec.folder))
    return found


def plan_for(spec: Spec, store: Store, period: str) -> Plan:
    deliveries = deliveries_of(spec, period)
    try:
        stamps = stamps_of(deliveries)
        checksums = {role: checksum(delivery) for role, delivery in deliveries.items()}
    except FileNotFoundError:
        raise DeliveryChangedError("A delivery was removed while it was being read.") from None
    return Plan(spec, store, period, deliveries, stamps, checksums)
