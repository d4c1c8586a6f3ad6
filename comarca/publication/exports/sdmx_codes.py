"""Our names and periods as SDMX identifiers."""

import re
from collections import Counter
from collections.abc import Iterable

from comarca.errors import InputError
from comarca.releases.calendar import span_of

# `$` starts an escape. A leading `@` or `-` is a formula to a spreadsheet, unless it is a number.
_FOREIGN = re.compile(r"[^A-Za-z0-9_@-]|^@|^-(?![0-9]+$)")


def identifiers(names: Iterable[str]) -> dict[str, str]:
    """A valid id stays as it is. Separators become `_`, unless two names would then be one."""
    plain = {name: _escaped(re.sub(r"[ =/]", "_", name)) for name in names}
    uses = Counter(plain.values())
    return {name: own if uses[own] == 1 else _escaped(name) for name, own in plain.items()}


def _escaped(name: str) -> str:
    return _FOREIGN.sub(lambda match: "".join(f"${byte:02X}" for byte in match[0].encode()), name)


def time_period(period: str) -> str:
    if span := span_of(period):
        return span.sdmx
    raise InputError(
        f"SDMX needs a time, and the period `{period}` is none. Name periods as 2025, 2025Q1 or "
        "2025-03, or use --format csv."
    )
