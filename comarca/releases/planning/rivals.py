"""Files that match a source's `path`, and lose to one that may not be the later delivery."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress

from comarca.deliveries.locate import Delivery, all_deliveries, checksum, patterns
from comarca.spec import Spec

_CLOCK_SECONDS = 60  # files copied together get their times in any order


def doubts(spec: Spec, period: str | None, deliveries: Mapping[str, Delivery]) -> Iterator[str]:
    for role in filter(deliveries.__contains__, patterns(spec)):
        chosen = deliveries[role]
        with suppress(OSError):  # a file that has just gone hides nothing
            rivals = [d for d in all_deliveries(spec, role, period) if d.path != chosen.path]
            for rival in reversed(rivals):
                why = _doubt(chosen, rival, is_runner_up=rival is rivals[-1])
                if why and (rival.files or rival.remote) and checksum(rival) != checksum(chosen):
                    yield (
                        f"[{role}]: {chosen.name} is read, and hides {rival.name}, {why}. Number "
                        "the deliveries (_v2, _v3), or move the one that is not meant."
                    )
                    break


def _doubt(chosen: Delivery, rival: Delivery, is_runner_up: bool) -> str | None:
    if is_runner_up and _numbers(chosen) <= _numbers(rival):
        return "although no higher number in its name says that it is the later one"
    if _modified(rival) > _modified(chosen) + _CLOCK_SECONDS:
        return "which was written later"
    return None


def _numbers(delivery: Delivery) -> list[int]:
    return [int(digits) for digits in re.findall("[0-9]+", str(delivery.path.with_suffix("")))]


def _modified(delivery: Delivery) -> float:
    return max((file.stat().st_mtime for file in delivery.files), default=0.0)
