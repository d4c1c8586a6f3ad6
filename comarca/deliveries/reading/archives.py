"""Files in a zip. Their sizes are checked before a byte is unpacked."""

import zipfile
from pathlib import PurePosixPath

from comarca.deliveries.limits import MOST_PACKING, MOST_UNPACKED_BYTES, UNQUESTIONED_BYTES
from comarca.errors import InputError

ZIP = b"PK\x03\x04"
_ENCRYPTED = 0x1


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
