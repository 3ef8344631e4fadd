"""The part to which each event belongs, at each level."""

import pandas as pd

from pmsd_assets.config.study import Study
from pmsd_assets.config.variables import Level
from pmsd_assets.errors import InputError
from pmsd_assets.ingest.columns import find_column
from pmsd_assets.ingest.events import attribute_names
from pmsd_assets.process.mining import discover_roles
from pmsd_assets.process.names import as_categories, matching
from pmsd_assets.sdlog.split import holdout_of_log


def parts_of(clean: pd.DataFrame, level: Level, study: Study) -> pd.Series:
    """Assign each event to a part of the process.

    Args:
        clean: The clean log.
        level: What a part is. An organisation is a value of `variables.organisation_column`, or else a mined role.
        study: Gives the groups, that column, and the holdout.

    Returns:
        The name of each event's part, with the index of `clean`; null where it has none.
    """
    if level in ("activity", "resource"):
        return clean[level]
    if level == "group":
        return _groups(clean["activity"], study.variables.groups)
    if name := study.variables.organisation_column:
        key = "variables.organisation_column"
        return as_categories(clean[find_column(name, attribute_names(clean), "the event log", key)])
    # Roles that shape a model must not be learnt from its holdout.
    seen = clean[clean["start"] < holdout_of_log(clean, study)[0]] if study.model.level == level else clean
    return clean["activity"].map(discover_roles(seen)).astype("str")


def _groups(activities: pd.Series, groups: dict[str, tuple[str, ...]]) -> pd.Series:
    parts = pd.Series(index=activities.index, dtype="str")
    for group, patterns in groups.items():
        key = f"variables.groups.{group}"
        members = matching(activities, patterns, key)
        if (taken := members & parts.notna()).any():
            cause = f"{activities[taken].iloc[0]!r} is already in the group {parts[taken].iloc[0]!r}"
            raise InputError(key, cause, "Put each activity in one group.")
        parts[members] = group
    return parts
