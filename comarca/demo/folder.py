"""The synthetic country as a folder of deliveries with their spec."""

import io
import json
from importlib.resources import files
from pathlib import Path

from comarca.demo.country import Country
from comarca.errors import InputError
from comarca.files import write_atomically

SPEC = "spec.toml"
NOTICE = "SYNTHETIC.txt"  # also the mark of a folder that the demo made
_NOTICE_TEXT = """\
Everything in this folder is synthetic. No person, place or figure in it is real.

spec.toml                    what to estimate, and from which files
deliveries/survey_*          each year's respondents, with their income and labour status
deliveries/register_*        every resident; true_income and true_status are the truth of 2025
deliveries/municipalities_*  each municipality's name, region and area covariates
municipalities.geojson       the map, which also says who borders on whom
"""


def contents(country: Country, register_as_text: bool = False) -> dict[str, bytes]:
    """Each file's bytes by its relative path. The notice comes first."""
    spec = (files("comarca.demo") / SPEC).read_text(encoding="utf-8")
    register, suffix = io.BytesIO(), ".csv" if register_as_text else ".parquet"
    if register_as_text:
        country.register.write_csv(register)
    else:
        country.register.write_parquet(register)
    return {
        NOTICE: _NOTICE_TEXT.encode(),
        "deliveries/survey_2025.csv": country.survey.write_csv().encode(),
        f"deliveries/register_2025{suffix}": register.getvalue(),
        "deliveries/municipalities_2025.csv": country.municipalities.write_csv().encode(),
        **{
            f"deliveries/{name}_{year}.csv": table.write_csv().encode()
            for year, own in country.earlier.items()
            for name, table in (("survey", own.survey), ("municipalities", own.municipalities))
        },
        "municipalities.geojson": json.dumps(country.geojson, separators=(",", ":")).encode(),
        SPEC: spec.replace(".parquet", suffix).encode(),
    }


def write_demo(folder: Path, files_by_path: dict[str, bytes]) -> list[str]:
    """Write the files that are missing, and return those that are there with other contents.

    A folder with anything but an earlier demo in it is refused, even if no name clashes: a
    synthetic survey among real deliveries could be published.
    """
    try:
        _require_own(folder)
        changed = []
        for name, content in files_by_path.items():
            path = folder / name
            if not path.exists():
                path.parent.mkdir(parents=True, exist_ok=True)
                write_atomically(path, content)
            elif path.read_bytes() != content:
                changed.append(name)
    except (PermissionError, NotADirectoryError, IsADirectoryError, FileExistsError) as error:
        raise InputError(
            f"Cannot write the demo to {folder}: {error.strerror}. Name a new folder."
        ) from None
    return changed


def _require_own(folder: Path) -> None:
    if not folder.exists() or (folder / NOTICE).is_file():
        return
    if any(not entry.name.startswith(".") for entry in folder.iterdir()):
        raise InputError(
            f"{folder} holds files that the demo did not write, and it leaves them alone. "
            "Name a new or empty folder, as in: comarca demo my-demo"
        )
