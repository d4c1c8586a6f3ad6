"""The last run that bad input stopped, so that a service fails on it once and not for ever."""

from contextlib import suppress
from pathlib import Path

from comarca.files import write_atomically
from comarca.releases.manifest import Rejection
from comarca.releases.planning.plan import Plan
from comarca.releases.store import Store

_FILE = "rejection.json"


def reject(plan: Plan, problems: tuple[str, ...]) -> None:
    rejection = Rejection(period=plan.period, fingerprint=plan.fingerprint, problems=problems)
    write_atomically(plan.store.work_folder(plan.period) / _FILE, rejection.as_bytes())


def clear_rejection(plan: Plan) -> None:
    with suppress(OSError):  # there is none, or the store is read-only
        (plan.store.work_path(plan.period) / _FILE).unlink()


def rejection_of(plan: Plan) -> Rejection | None:
    """The verdict on these very inputs, settings and code, if they were tried before."""
    rejection = _read(plan.store.work_path(plan.period) / _FILE)
    return rejection if rejection and rejection.fingerprint == plan.fingerprint else None


def rejections(store: Store) -> list[Rejection]:
    return [
        found for file in sorted(store.work_path().glob(f"*/{_FILE}")) if (found := _read(file))
    ]


def _read(file: Path) -> Rejection | None:
    try:
        return Rejection.model_validate_json(file.read_bytes())
    except (OSError, ValueError):
        return None
