"""Whether text that names no encoding, and was read as cp1252, is in another code page."""

import re
import unicodedata
from collections.abc import Iterator

import polars as pl

from comarca.errors import listing
from comarca.estimation.chain.findings import Check

# The letters beyond ASCII that one country's names have.
_WESTERN = (
    *("àáçéèíïñòóúüªº", "àáâãçéêíóôõúüªº", "àâæçéèêëîïôöœùûüÿäß", "àèéìíòóùúäöüß"),
    *("æøåéèóòôüáäöš", "åäöéüšžõ", "áðéíóúýþæöø", "àáâäéèêëíïóôöúûü"),
)
_OTHERS = {
    "cp1250": ("ąćęłńóśźż", "áčďéěíňóřšťúůýžäĺľôŕ", "áéíóöőúüű", "ăâîşţ", "čćđšž"),
    "iso8859-2": ("ąćęłńóśźż", "áčďéěíňóřšťúůýžäĺľôŕ", "čćđšž"),
    "cp1254": ("çğıöşüâîû",),
    "cp1257": ("ąčęėįšųūž", "āčēģīķļņšūž"),
    "cp850": _WESTERN,
    "mac_roman": _WESTERN,
}
_SIGN = "[£¤¥¦§¨©¬¯±µ¶¸¹³¼½¾¿¡×÷‚„†‡ˆ‰‹›˜ƒ¢]"
_SIGN_IN_A_WORD = re.compile(rf"[^\W\d]{_SIGN}[^\W\d]|(?<!\S)[£¥¦¬¯¼][^\W\d]{{2}}|[a-z][”“][a-z]")
_OTHER_SCRIPT = re.compile(r"(?<![A-Za-z\xc0-\xff])[\xc0-\xff]{3,}(?![A-Za-z\xc0-\xff])")
_MOST_VALUES = 20_000


def code_page_check(frame: pl.DataFrame, name: str, role: str) -> Check:
    """Only the columns that were read can matter. No value is quoted."""
    texts = dict(_beyond_ascii(frame))
    likely = _likely_code_pages(" ".join(texts.values())) if texts else None
    verdict = f"{name} is not UTF-8, and was read as cp1252."
    if likely is None:
        return Check(f"{role}_encoding", None, f"{verdict} If letters look wrong, set `encoding`.")
    verdict += (
        f" The letters in {listing(f'`{column}`' for column in texts)} then look wrong. Set "
        f"`encoding` in [{role}]"
    )
    quoted = " or ".join(f'"{page}"' for page in likely)
    return Check(
        f"{role}_encoding", None, verdict + (f": {quoted} would fit." if likely else "."), True
    )


def _beyond_ascii(frame: pl.DataFrame) -> Iterator[tuple[str, str]]:
    for column in frame:
        if column.dtype == pl.String:
            text = column.alias("")
            own = text.filter(text.str.contains(r"[^\x00-\x7f]")).unique().sort()
            if len(own):
                yield column.name, " ".join(own.head(_MOST_VALUES))


def _likely_code_pages(text: str) -> list[str] | None:
    """None if cp1252 is as likely as any."""
    if sum(map(len, _OTHER_SCRIPT.findall(text))) > len(re.findall(r"[\xc0-\xff]", text)) / 2:
        return ["cp1251", "cp1253"]  # Cyrillic and Greek
    has_signs = _SIGN_IN_A_WORD.search(text) is not None
    if not has_signs and _fits(text, _WESTERN):
        return None
    raw = text.encode("cp1252", "ignore")
    in_words = b" ".join(re.findall(rb"\S*[A-Za-z]\S*", raw))
    fitting = [
        page
        for page, alphabets in _OTHERS.items()
        if _fits(in_words.decode(page, "replace"), alphabets, letters_only=False)
    ]
    return fitting if fitting or has_signs else None


def _fits(text: str, alphabets: tuple[str, ...], letters_only: bool = True) -> bool:
    own = {c for c in set(text.lower()) if not c.isascii() and c not in "’–\u00a0\u0307"}
    letters = {c for c in own if not letters_only or unicodedata.category(c).startswith("L")}
    return any(letters <= set(alphabet) for alphabet in alphabets)


def is_encoded_twice(label: str) -> bool:
    """UTF-8 that another program read as cp1252 and saved again, as in BraganÃ§a."""
    if label.isascii() or not re.search("[ÃÄÅÐÑÎ]", label):
        return False
    raw = b"".join(c.encode("cp1252", "ignore") or c.encode("latin-1", "replace") for c in label)
    return "\ufffd" not in raw.decode(errors="replace")
