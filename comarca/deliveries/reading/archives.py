"""Files in a zip. Their sizes are checked before a byte is unpacked."""

import shutil
import zipfile
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath

from comarca.deliveries.limits import MOST_PACKING, MOST_UNPACKED_BYTES, UNQUESTIONED_BYTES
from comarca.deliveries.locate import natural_key
from comarca.deliveries.named_columns import Wanted
from comarca.deliveries.scratch import scratch_file
from comarca.errors import InputError, listing

ZIP = b"PK\x03\x04"
_ENCRYPTED = 0x1
_WORKBOOK = {"[Content_Types].xml", "xl/workbook.xml", "content.xml"}
_DOCUMENTS = (".pdf", ".htm", ".html", ".doc", ".docx", ".md", ".rtf")


def is_workbook(path: Path, name: str) -> bool:
    """A workbook is a zip too, and has the same limit."""
    with zipfile.ZipFile(path) as archive:
        if is_one := bool(_WORKBOOK & set(archive.namelist())):
            size = sum(info.file_size for info in archive.infolist())
            require_modest(size, path.stat().st_size, name)
    return is_one


def unpacked(path: Path, name: str, wanted: Wanted) -> dict[str, Path]:
    """The file that `member` names, or the parts that its pattern does, as scratch files."""
    with zipfile.ZipFile(path) as archive:
        chosen = _chosen(members(archive), name, wanted)
        require_modest(sum(info.file_size for info in chosen), path.stat().st_size, name)
        files = {}
        for info in chosen:
            require_unpackable(info, name)
            files[f"{name}/{info.filename}"] = file = scratch_file(info.filename)
            with archive.open(info) as source, file.open("wb") as target:
                shutil.copyfileobj(source, target)
    return files


def _chosen(files: dict[str, zipfile.ZipInfo], name: str, wanted: Wanted) -> list[zipfile.ZipInfo]:
    asked = wanted.section.member
    found = [own for own in files if not own.lower().endswith(_DOCUMENTS)]
    if asked is not None:
        pattern = asked.replace("\\", "/").replace("[", "[[]").lower()
        found = [own for own in files if fnmatchcase(own.lower(), pattern)]
        found = found or [own for own in files if fnmatchcase(own.lower(), f"*/{pattern}")]
    if not found or (len(found) > 1 and not set(asked or "") & set("*?")):
        problem = f"has no single file `{asked}`" if asked else f"holds {len(files)} files"
        raise InputError(
            f"{name} {problem}. Set `member` in [{wanted.role}] to one of: "
            f"{listing(files, 20) or 'none'}."
        )
    return [files[own] for own in sorted(found, key=natural_key)]


def members(archive: zipfile.ZipFile) -> dict[str, zipfile.ZipInfo]:
    """Without folders, and without the hidden files that macOS adds."""
    return {
        info.filename: info
        for info in archive.infolist()
        if not info.is_dir()
        and not any(p.startswith((".", "__MACOSX")) for p in PurePosixPath(info.filename).parts)
    }


def require_unpackable(info: zipfile.ZipInfo, name: str, most: int = MOST_UNPACKED_BYTES) -> None:
    """Deflate is unpacked a block at a time and only up to the declared size; others are not."""
    if info.flag_bits & _ENCRYPTED:
        raise InputError(f"{name}: {info.filename} has a password. Unpack it, and name the file.")
    if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(
            f"{name}: {info.filename} is packed by another method than Deflate. Unpack it, and "
            "name the file."
        )
    require_modest(info.file_size, info.compress_size, name, most)


def require_modest(unpacked: int, packed: int, name: str, most: int = MOST_UNPACKED_BYTES) -> None:
    limit = min(most, max(UNQUESTIONED_BYTES, MOST_PACKING * packed))
    if unpacked > limit:
        raise InputError(
            f"{name} unpacks to more than its limit of {limit:,} bytes ({MOST_PACKING} times the "
            f"packed size, and {most // 10**9} GB at most). If it is sound, deliver it unpacked."
        )
