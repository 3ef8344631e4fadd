"""Quiet and quick imports of pm4py and dcor."""

import contextlib
import importlib.util
import io
import os
import sys
from functools import cache
from typing import Any


def import_pm4py() -> Any:
    """pm4py, without its banner and progress bars. The import takes seconds, so call it late."""
    os.environ.setdefault("PM4PY_SHOW_PROGRESS_BAR", "False")
    os.environ.setdefault("PM4PY_SHOW_INTERNAL_WARNINGS", "False")
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        import pm4py
    return pm4py


@cache
def dcor_centring() -> Any:
    """The module of dcor that holds `double_centered` and `u_centered`.

    The package's own import compiles kernels that we never call, for 8 to 30 seconds. So the module
    loads below an empty stand-in, which then makes way for anyone who wants the whole package.
    """
    spec = None if "dcor" in sys.modules else importlib.util.find_spec("dcor")
    if spec is None:
        return importlib.import_module("dcor")
    sys.modules["dcor"] = importlib.util.module_from_spec(spec)
    try:
        return importlib.import_module("dcor._dcor_internals")
    finally:
        for name in [name for name in sys.modules if name.partition(".")[0] == "dcor"]:
            del sys.modules[name]
