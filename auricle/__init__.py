"""Auricle: `auricle.analyze(auricle.read(path), age=72, sex="female")`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"
__all__ = ["AuricleError", "InputError", "analyze", "read"]

if TYPE_CHECKING:
    from auricle.python_api import AuricleError, InputError, analyze, read


def __getattr__(name: str) -> Any:
    # Resolved on first use, so that `auricle --help` loads no numerical library.
    if name not in __all__:
        raise AttributeError(f"module 'auricle' has no attribute {name!r}")
    return getattr(import_module("auricle.python_api"), name)
