"""What linking gives, and every estimate starts from."""

from collections.abc import Mapping
from dataclasses import dataclass

from comarca.deliveries.cleaning.source import Source
from comarca.deliveries.labels import Index
from comarca.errors import listing
from comarca.estimation.chain.findings import Check
from comarca.methods.arrays import Floats, Ints
from comarca.spec import Spec


@dataclass(frozen=True, repr=False)
class Linked:
    """It never changes, so that estimates and threads can share it."""

    spec: Spec
    sources: Mapping[str, Source]  # by role
    codes: tuple[str, ...]
    empty: tuple[str, ...]
    domain: Mapping[str, Index]  # by role, of each row; -1 for a row that takes no part
    sizes: Floats | None
    unit: Ints | None  # the register's row of each respondent, or -1
    checks: tuple[Check, ...]
    register_row: Ints | None = None  # as `unit`, also for those whom it has in another domain
    in_both: frozenset[str] = frozenset()  # columns that the survey and the linked register have

    def quoted(self, domains: Ints | Index) -> str:
        return listing(f"`{self.codes[k]}`" for k in domains)
