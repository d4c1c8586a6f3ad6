"""Where the table is in a text file or a sheet: below its titles, and above its footnotes."""

import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from comarca.deliveries.named_columns import EveryColumn, Wanted
from comarca.deliveries.raw_table import SHOWN, counted, numbered
from comarca.errors import InputError
from comarca.estimation.chain.findings import Check

Row = tuple[int, Sequence[str]]  # its line number and its cells

_CREDIT = re.compile(
    r"\s*(sources?|notes?|footnotes?|fuentes?|notas?|fonte|quelle|kilde|källa|lähde|bron)\s*:", re.I
)
_MARKED = re.compile(r"\s*([*#†‡©¹²³]|___|\(?\w{1,2}\)\s|\[\w{1,2}\]|[^\W\d][\w ]*:(\s|$))")
_WORDS_OF_A_SENTENCE = 4
_MOST_NOTE_ROWS = 500


def header_score(cells: Sequence[str], wanted: Wanted) -> int:
    """How many wanted columns a row names. A title may name one too, but not as many."""
    names = {wanted.our_name(cell) for cell in cells if cell} - {None}
    return len(names) + len(names & set(wanted.domain))


def header_rank(cells: Sequence[str], wanted: Wanted) -> tuple[int, int]:
    if isinstance(wanted, EveryColumn):  # whose header may have an empty corner
        return 0, filled(cells[1:])
    return header_score(cells, wanted), filled(cells)


def headings_of(cells: Sequence[str], name: str, wanted: Wanted) -> Sequence[str]:
    """The header's cells, or the `names` that replace them."""
    section = wanted.section
    if section.header and not filled(cells):
        raise InputError(
            f"{name} has nothing in line {section.header}. Correct `header` in [{wanted.role}]; "
            "empty lines count."
        )
    return section.names or cells


def filled(cells: Sequence[str]) -> int:
    return sum(1 for cell in cells if cell.strip(" \t\u00a0\x1a"))


@dataclass(repr=False)
class Body:
    """Walks the rows below a header. A row of the wrong length is never padded or cut."""

    name: str
    header: Sequence[str]
    wanted: Wanted
    word: str = "line"
    notes: list[int] = field(default_factory=list)
    ragged: list[int] = field(default_factory=list)

    def __post_init__(self) -> None:
        named = (k + 1 for k, cell in enumerate(self.header) if cell.strip())
        self.width = len(self.wanted.section.names) or max(named, default=0)

    def rows(self, rows: Iterable[Row]) -> Iterator[Row]:
        footer = self.wanted.section.footer
        for line, cells in self._before_notes(rows) if footer is None else self._cut(rows, footer):
            if self.fits(cells):
                yield line, cells
            elif len(self.ragged) <= SHOWN:
                self.ragged.append(line)
        if self.ragged:
            raise InputError(
                f"{self.name}, {numbered(self.word, self.ragged[:SHOWN])}"
                f"{' and more' * (len(self.ragged) > SHOWN)}: not the {self.width} fields of the "
                "header. The file may be cut short, or a value with the delimiter in it lacks "
                "quotes. If they are titles or notes, set `header`, `skip` or `footer` in "
                f"[{self.wanted.role}]."
            )

    def fits(self, cells: Sequence[str]) -> bool:
        if len(cells) == self.width:
            return True
        return len(cells) > self.width and not filled(cells[len(self.header) :])

    def is_plain(self, cells: Sequence[str]) -> bool:
        """Whether the row is certainly data."""
        if not self.fits(cells) or _CREDIT.match(cells[0]):
            return False
        if self.width == 1:
            return bool(filled(cells)) and not _MARKED.match(cells[0])
        return bool(cells[0].strip() and cells[1].strip()) or filled(cells) > 1

    def checks(self) -> tuple[Check, ...]:
        if not self.notes:
            return ()
        verdict = (
            f"{self.name}: {counted(len(self.notes), self.word)} below the table passed over as "
            f"notes ({numbered(self.word, self.notes)})."
        )
        return (Check(f"{self.wanted.role}_footnotes", len(self.notes), verdict),)

    def _cut(self, rows: Iterable[Row], footer: int) -> Iterator[Row]:
        held = deque[Row]()
        for row in (row for row in rows if filled(row[1])):
            held.append(row)
            if len(held) > footer:
                yield held.popleft()
        self.notes += [line for line, _ in held]

    def _before_notes(self, rows: Iterable[Row]) -> Iterator[Row]:
        """Doubtful rows wait: if data follows them, they were data too."""
        waiting = deque[tuple[Row, bool]]()
        after_blank = False
        for row in rows:
            if self.is_plain(row[1]):
                while waiting:
                    yield waiting.popleft()[0]
                yield row
                after_blank = False
            elif filled(row[1]):
                waiting.append((row, self._is_note(row[1], after_blank)))
                after_blank = False
                if len(waiting) > _MOST_NOTE_ROWS:
                    yield waiting.popleft()[0]
            else:
                after_blank = True
        while waiting and not waiting[0][1]:
            yield waiting.popleft()[0]
        self.notes += [row[0] for row, _ in waiting]

    def _is_note(self, cells: Sequence[str], after_blank: bool) -> bool:
        text = next(cell for cell in cells if filled([cell]))
        if _CREDIT.match(text) or _MARKED.match(text):
            return True
        # A row that was cut short has numbers among its fields; a sentence split at commas has not.
        has_numbers = any(re.fullmatch(r"[-+.,\d]+", cell) for cell in cells)
        is_prose = after_blank or len(text.split()) >= _WORDS_OF_A_SENTENCE
        return is_prose and not has_numbers and self.width > 1
