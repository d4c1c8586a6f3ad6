"""Goes on after bad input, so that users see every problem in one run."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from comarca.errors import InputError

Result = TypeVar("Result")


@contextmanager
def noting(problems: list[str]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        problems += error.problems


def for_each(names: Iterable[str], step: Callable[[str], Result]) -> dict[str, Result]:
    results, problems = {}, list[str]()
    for name in names:
        with noting(problems):
            results[name] = step(name)
    if problems:
        raise InputError(*problems)
    return results
