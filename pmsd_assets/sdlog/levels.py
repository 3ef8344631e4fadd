"""The part to which each event belongs, at each level."""

from dataclasses import dataclass, replace
from functools import partial

import pandas as pd

from pmsd_assets.config import limits
from pmsd_assets.config.study import Study
from pmsd_assets.config.variables import Level
from pmsd_assets.errors import InputError
from pmsd_assets.ingest.columns import find_column
from pmsd_assets.ingest.drops import TEAM
from pmsd_assets.ingest.events import attribute_names
from pmsd_assets.ingest.states import STATE
from pmsd_assets.ingest.values import by_distinct
from pmsd_assets.process.exports import exported_at
from pmsd_assets.process.mining import roles_of, value_counts, who_does_what
from pmsd_assets.process.name_matching import as_categories, matching
from pmsd_assets.process.periods import Log
from pmsd_assets.sdlog.split import holdout_of_log

OTHER_PARTS = "(others)"
# The value of `variables.most_frequent` that an error proposes.
_OFFERED_PARTS = 50


@dataclass(frozen=True)
class Parts:
    """How events are assigned to the parts of one level.

    Attributes:
        column: The column that decides.
        names: By its value, the part; None if each value is a part itself.
        kept: If given, all other parts are joined.
    """

    column: str
    names: dict[str, str] | None = None
    kept: list[str] | None = None

    def of(self, events: pd.DataFrame) -> pd.Series:
        """The name of each event's part; null where it has none."""
        parts = as_categories(events[self.column])
        names = self.names
        if names is not None:
            parts = by_distinct(parts, lambda values: values.map(names).astype("str"))
        if self.kept is None:
            return parts
        return parts.where(parts.isin(self.kept) | parts.isna(), OTHER_PARTS)


def parts_of(clean: Log, level: Level, study: Study) -> Parts:
    """Decide on the whole log what the parts are.

    Args:
        clean: The clean log.
        level: What a part is. An organisation is a value of `variables.organisation_column`, a ticket's team, or
            else a mined role.
        study: Gives the groups, that column, and the holdout.

    Raises:
        InputError: There are too many parts, and `variables.most_frequent` is not set.
    """
    parts = _all_parts(clean, level, study)
    values = _counted(clean, parts.column)
    part_of_value = parts.of(values["value"].to_frame(parts.column))
    counts = values["events"].groupby(part_of_value).sum()
    if most := study.variables.most_frequent:
        return replace(parts, kept=sorted(counts.nlargest(most).index))
    if len(counts) > limits.MAX_LEVEL_PARTS:
        cause = f"the level {level} has {len(counts):,} parts; the limit is {limits.MAX_LEVEL_PARTS:,}"
        share = f"{counts.nlargest(_OFFERED_PARTS).sum() / counts.sum():.0%} of the events"
        remedy = f"Set variables.most_frequent to {_OFFERED_PARTS} to keep the most frequent ones, which have {share}."
        raise InputError("variables.levels", cause, remedy)
    return parts


def _counted(clean: Log, column: str) -> pd.DataFrame:
    return clean.summaries(partial(value_counts, column=column))[0]


def _all_parts(clean: Log, level: Level, study: Study) -> Parts:
    if level in ("activity", "resource"):
        return Parts(level)
    if level == "group":
        activities = _counted(clean, "activity")["value"].drop_duplicates()
        groups = _groups(activities, study.variables.groups).set_axis(activities)
        return Parts("activity", groups.dropna().sort_index().to_dict())
    if name := study.variables.organisation_column:
        key = "variables.organisation_column"
        return Parts(find_column(name, attribute_names(clean.columns), "the event log", key))
    if STATE in clean.columns and TEAM in clean.columns and clean.cases["has_state"].any():
        return Parts(TEAM)
    seen = clean
    if study.model.level == level:
        # Roles that shape a model must not be learnt from its holdout.
        holdout_start, _ = holdout_of_log(clean, study)
        seen = exported_at(clean, holdout_start, study)
    return Parts("activity", roles_of(seen.summaries(who_does_what)[0]))


def _groups(activities: pd.Series, groups: dict[str, tuple[str, ...]]) -> pd.Series:
    """The group of each activity; null if it has none."""
    parts = pd.Series(index=activities.index, dtype="str")
    for group, patterns in groups.items():
        key = f"variables.groups.{group}"
        members = matching(activities, patterns, key)
        taken = members & parts.notna()
        if taken.any():
            cause = f"{activities[taken].iloc[0]!r} is already in the group {parts[taken].iloc[0]!r}"
            raise InputError(key, cause, "Put each activity in one group.")
        parts[members] = group
    return parts
