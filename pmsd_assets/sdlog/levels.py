"""The part to which each event belongs, at each level."""

import pandas as pd

from pmsd_assets.config import limits
from pmsd_assets.config.study import Study
from pmsd_assets.config.variables import Level
from pmsd_assets.errors import InputError
from pmsd_assets.ingest.columns import find_column
from pmsd_assets.ingest.drops import TEAM
from pmsd_assets.ingest.events import attribute_names
from pmsd_assets.ingest.states import CLOSED, OPEN, STATE
from pmsd_assets.process.mining import discover_roles
from pmsd_assets.process.names import as_categories, matching
from pmsd_assets.sdlog.split import holdout_of_log

OTHER_PARTS = "(others)"
_OFFERED_PARTS = 50


def parts_of(clean: pd.DataFrame, level: Level, study: Study) -> pd.Series:
    """Assign each event to a part of the process.

    Args:
        clean: The clean log.
        level: What a part is. An organisation is a value of `variables.organisation_column`, a ticket's team, or
            else a mined role.
        study: Gives the groups, that column, and the holdout.

    Returns:
        The name of each event's part, with the index of `clean`; null where it has none.

    Raises:
        InputError: There are too many parts, and `variables.most_frequent` is not set.
    """
    parts = _all_parts(clean, level, study)
    counts = parts.value_counts()
    if most := study.variables.most_frequent:
        kept = counts.sort_index().nlargest(most).index
        return parts.where(parts.isin(kept) | parts.isna(), OTHER_PARTS)
    if len(counts) > limits.MAX_LEVEL_PARTS:
        cause = f"the level {level} has {len(counts):,} parts; the limit is {limits.MAX_LEVEL_PARTS:,}"
        share = f"{counts.head(_OFFERED_PARTS).sum() / counts.sum():.0%} of the events"
        remedy = f"Set variables.most_frequent to {_OFFERED_PARTS} to keep the most frequent ones, which have {share}."
        raise InputError("variables.levels", cause, remedy)
    return parts


def _all_parts(clean: pd.DataFrame, level: Level, study: Study) -> pd.Series:
    if level in ("activity", "resource"):
        return clean[level]
    if level == "group":
        return _groups(clean["activity"], study.variables.groups)
    if name := study.variables.organisation_column:
        key = "variables.organisation_column"
        return as_categories(clean[find_column(name, attribute_names(clean), "the event log", key)])
    if STATE in clean and TEAM in clean and clean[STATE].isin([OPEN, CLOSED]).any():
        return as_categories(clean[TEAM])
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
