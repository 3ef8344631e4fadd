"""A quiet import of pm4py."""

import contextlib
import io
import os
from typing import Any


def import_pm4py() -> Any:
    """pm4py, without its banner and progress bars. The import takes seconds, so call it late."""
    os.environ.setdefault("PM4PY_SHOW_PROGRESS_BAR", "False")
    os.environ.setdefault("PM4PY_SHOW_INTERNAL_WARNINGS", "False")
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        import pm4py
    return pm4py
