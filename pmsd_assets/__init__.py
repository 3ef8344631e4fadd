"""PMSD: from an event log to a validated system dynamics model."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pmsd_assets.api import PmsdComponent, definitions, discover, load, read_log, sd_log
    from pmsd_assets.errors import InputError

__all__ = ["InputError", "PmsdComponent", "definitions", "discover", "load", "read_log", "sd_log"]
__version__ = "0.1.0"


def __getattr__(name: str) -> Any:
    """The API loads on first use, so that `pmsd --help` need not wait for pandas."""
    if name not in __all__:
        raise AttributeError(f"module 'pmsd_assets' has no attribute {name!r}")
    return getattr(importlib.import_module("pmsd_assets.api"), name)
