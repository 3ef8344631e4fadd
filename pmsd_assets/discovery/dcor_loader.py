"""A quick import of the part of dcor that we use."""

import importlib.util
import sys
from functools import cache
from typing import Any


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
