"""The names of the measures that an answer gives, such as `throughput`, `p85` and `within_5d`."""

import re

BACKLOG = "backlog"
FINAL_BACKLOG = "final_backlog"
THROUGHPUT = "throughput"
TIME = "time_in_process"
PEOPLE = "resources"
PERCENTILES = ("p50", "p85", "p95")
# The unit of a measure such as `within_5d`.
SHARE = "share"
_PERCENTILE = re.compile(r"p([1-9]\d?)")
_WITHIN = "within_"


def is_service_level(name: str) -> bool:
    return bool(percentile_of(name)) or name.startswith(_WITHIN)


def percentile_of(name: str) -> float:
    """0.85 for `p85`; 0 for any other kind of measure."""
    percentile = _PERCENTILE.fullmatch(name)
    return int(percentile[1]) / 100 if percentile else 0.0


def time_of(name: str) -> str:
    """`5d` for `within_5d`; '' for a percentile."""
    return name.removeprefix(_WITHIN) if name.startswith(_WITHIN) else ""


def within(time: str) -> str:
    """The name of the share of cases that finish within a time."""
    return _WITHIN + time
