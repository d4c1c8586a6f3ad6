"""Reads several sources, so that one bad delivery does not hide the problems of the next."""

from collections.abc import Mapping
from typing import Any

from comarca.deliveries.source import Source, read_source
from comarca.errors import InputError
from comarca.schemas.spec import Spec


def read_sources(spec: Spec, origins: Mapping[str, Any]) -> dict[str, Source]:
    sources, problems = {}, list[str]()
    for role, origin in origins.items():
        try:
            sources[role] = read_source(spec, role, origin)
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*problems)
    return sources
