"""The error that users can act on, and helpers for wording it."""

import difflib
from collections.abc import Iterable, Sequence
from itertools import compress


class InputError(ValueError):
    """A spec or delivery cannot be used. Each problem gives its cause and its remedy.

    Messages are recorded by Prefect, so they hold files, columns, line numbers and counts, and
    never a unit's value or id.
    """

    @property
    def problems(self) -> tuple[str, ...]:
        return tuple(str(problem) for problem in self.args)

    def __str__(self) -> str:
        if len(self.args) == 1:
            return self.problems[0]
        return f"{len(self.args)} problems:\n" + "\n".join(f"- {p}" for p in self.problems)


def listing(items: Iterable[object], most: int = 8) -> str:
    """The first few items, and how many more there are."""
    texts = [str(item) for item in items]
    shown = ", ".join(texts[:most])
    return shown if len(texts) <= most else f"{shown} and {len(texts) - most:,} more"


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that proposes the nearest known word, or nothing if none is near."""
    nearest = difflib.get_close_matches(word, list(known), n=1)
    return f" Did you mean `{nearest[0]}`?" if nearest else ""


def quoted(names: Sequence[str], chosen: Iterable[bool]) -> str:
    return listing(f"`{name}`" for name in compress(names, chosen))
