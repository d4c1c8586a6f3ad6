"""The dataflow, data structure, concepts and code lists of an SDMX export, as SDMX-ML 2.1."""

import re
from collections.abc import Mapping
from datetime import datetime
from typing import Any

import polars as pl
from pysdmx.io import write_sdmx
from pysdmx.io.format import Format
from pysdmx.model import (
    Code,
    Codelist,
    Component,
    Components,
    Concept,
    ConceptScheme,
    DataType,
    Role,
)
from pysdmx.model.dataflow import Dataflow, DataStructureDefinition
from pysdmx.model.message import Header

from comarca.markup import one_line
from comarca.publication.exports.sdmx import CODED
from comarca.publication.exports.sdmx_codes import identifiers
from comarca.publication.report.wording import indicator_title
from comarca.releases.manifest import Manifest
from comarca.schemas.results import STATUSES

_URN = "urn:sdmx:org.sdmx.infomodel"
_TEXT, _NUMBER, _COUNT = DataType.STRING, DataType.DOUBLE, DataType.INTEGER
_COMPONENTS = {
    "ESTIMATE": ("Estimate", Role.DIMENSION, _TEXT),
    "INDICATOR": ("Indicator", Role.DIMENSION, _TEXT),
    "REF_AREA": ("Reference area", Role.DIMENSION, _TEXT),
    "TIME_PERIOD": ("Time period", Role.DIMENSION, DataType.PERIOD),
    "OBS_VALUE": ("Observation value", Role.MEASURE, _NUMBER),
    "OBS_STATUS": ("Observation status", Role.ATTRIBUTE, _TEXT),
    "CONF_STATUS": ("Confidentiality status", Role.ATTRIBUTE, _TEXT),
    "QUALITY": ("Quality flag", Role.ATTRIBUTE, _TEXT),
    "MSE": ("Mean squared error", Role.ATTRIBUTE, _NUMBER),
    "CV": ("Coefficient of variation", Role.ATTRIBUTE, _NUMBER),
    "LOWER_BOUND": ("Lower bound of the interval", Role.ATTRIBUTE, _NUMBER),
    "UPPER_BOUND": ("Upper bound of the interval", Role.ATTRIBUTE, _NUMBER),
    "SAMPLE_SIZE": ("Respondents", Role.ATTRIBUTE, _COUNT),
    "POPULATION_SIZE": ("Population", Role.ATTRIBUTE, _NUMBER),
    "AREA_LEVEL": ("Level of the area", Role.ATTRIBUTE, _TEXT),
    "AREA_NAME": ("Name of the area", Role.ATTRIBUTE, _TEXT),
    "RELEASE_VERSION": ("Version of the release", Role.ATTRIBUTE, _COUNT),
    "COMMENT_OBS": ("Comment", Role.ATTRIBUTE, _TEXT),
}
_FIXED_CODES = {
    "OBS_STATUS": {
        "E": "Estimated value",
        "I": "Imputed value",
        "U": "Low reliability",
        "Q": "Missing value; suppressed",
        "O": "Missing value",
    },
    "CONF_STATUS": {"F": "Free", "C": "Confidential statistical information"},
    "QUALITY": {status: status.capitalize() for status in STATUSES},
}


def structure_message(long: pl.DataFrame, dataflow: str, manifest: Manifest) -> bytes:
    """Every artefact has the dataflow's agency and version, and an id that ends as its does."""
    agency, flow, version = re.split(r"[:()]", dataflow)[:3]
    stem, title = flow.removeprefix("DF_"), one_line(manifest.name)

    def maintained(kind: str, own_id: str, name: str) -> dict[str, Any]:
        urn = f"{_URN}.{kind}={agency}:{own_id}({version})"
        return {"id": own_id, "urn": urn, "name": name, "agency": agency, "version": version}

    scheme = maintained("conceptscheme.ConceptScheme", f"CS_{stem}", f"Concepts of {title}")
    concepts = {
        key: Concept(
            id=key,
            name=name,
            urn=f"{_URN}.conceptscheme.Concept={agency}:CS_{stem}({version}).{key}",
        )
        for key, (name, _, _) in _COMPONENTS.items()
    }
    lists = {
        key: Codelist(
            **maintained("codelist.Codelist", f"CL_{key}_{stem}", _COMPONENTS[key][0]),
            items=[Code(id=code, name=one_line(name)) for code, name in codes.items()],
        )
        for key, codes in (_own_codes(long) | _FIXED_CODES).items()
    }
    structure = DataStructureDefinition(
        **maintained("datastructure.DataStructure", f"DSD_{stem}", f"Structure of {title}"),
        components=Components([_component(concept, lists) for concept in concepts.values()]),
    )
    artefacts = [
        *lists.values(),
        ConceptScheme(**scheme, items=list(concepts.values())),
        structure,
        Dataflow(
            **maintained("datastructure.Dataflow", flow, title), structure=structure.short_urn
        ),
    ]
    # The release's date and not today's, so that the same export gives the same bytes.
    header = Header(id=f"DSD_{stem}", prepared=datetime.fromisoformat(manifest.created), test=False)
    return str(write_sdmx(artefacts, Format.STRUCTURE_SDMX_ML_2_1, header=header)).encode()


def _component(concept: Concept, lists: Mapping[str, Codelist]) -> Component:
    _, role, kind = _COMPONENTS[concept.id]
    return Component(
        id=concept.id,
        required=role == Role.DIMENSION or concept.id in _FIXED_CODES,
        role=role,
        concept=concept,
        local_dtype=None if concept.id in lists else kind,
        local_codes=lists.get(concept.id),
        attachment_level="O" if role == Role.ATTRIBUTE else None,
    )


def _own_codes(long: pl.DataFrame) -> dict[str, dict[str, str]]:
    """A code's name is what comarca calls it, so that no id needs decoding."""
    names = dict(long.drop_nulls("domain_name").select("domain", "domain_name").iter_rows())
    titles = {"REF_AREA": lambda code: names.get(code, code), "INDICATOR": indicator_title}
    return {
        key: {
            own: str(titles.get(key, str)(name))
            for name, own in identifiers(long[column].unique(maintain_order=True)).items()
        }
        for key, column in CODED.items()
    }
