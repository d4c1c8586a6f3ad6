"""Small area estimation. The names in `__all__` are the whole public Python API."""

from typing import TYPE_CHECKING, Any

from comarca.errors import InputError

if TYPE_CHECKING:
    from comarca.api import Results, estimate

__version__ = "0.1.0"
__all__ = ["InputError", "Results", "estimate"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `comarca --help` does not wait for the numerical stack.
    if name in __all__:
        from comarca import api

        return getattr(api, name)
    raise AttributeError(f"module 'comarca' has no attribute {name!r}")
