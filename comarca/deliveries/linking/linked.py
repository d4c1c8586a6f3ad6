"""What linking gives, and every estimate starts from."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from comarca.deliveries.cleaning.source import Source
from comarca.deliveries.labels import Coded, Index, fewest_to_quote, quoted_if_shared
from comarca.estimation.chain.findings import Check
from comarca.methods.arrays import Floats, Ints
from comarca.spec import Spec


@dataclass(frozen=True, repr=False)
class Neighbours:
    name: str
    codes: tuple[str, ...]  # as the file spells them, after any boundary changes
    pairs: Ints  # (E, 2) index into codes
    is_complete: bool  # whether it lists its islands too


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
    neighbours: Neighbours | None = None
    period: str | None = None  # if the survey comes by period
    earlier: Mapping[str, "Linked"] = field(default_factory=dict)  # by period
    incomplete: Mapping[str, str] = field(default_factory=dict)  # the role that a period lacks

    def quoted(self, domains: Ints | Index) -> str:
        """Only those that the totals have, or both sources of units, or enough of the units."""
        fewest = self.spec.quality.confidential_respondents
        rows = {
            role: Coded(self.codes, of_row).counts(self.sources[role].count)[domains]
            for role, of_row in self.domain.items()
        }
        is_known = np.sum([count > 0 for count in rows.values()], axis=0) > 1
        for role in (role for role in rows if not fewest_to_quote(self.spec, role)):
            is_known |= rows[role] > 0
        counts = np.where(is_known, fewest, np.max(list(rows.values()), axis=0))
        return quoted_if_shared([self.codes[k] for k in domains], counts, fewest)
