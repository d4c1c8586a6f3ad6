"""Reads several sources, so that one bad delivery does not hide the problems of the next."""

from collections.abc import Mapping
from typing import Any

from comarca.deliveries.problems import for_each
from comarca.deliveries.source import Source, read_source
from comarca.schemas.spec import Spec


def read_sources(spec: Spec, origins: Mapping[str, Any]) -> dict[str, Source]:
    return for_each(origins, lambda role: read_source(spec, role, origins[role]))
