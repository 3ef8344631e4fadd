"""Documents that share their cases: their events in one order, and where one's event governs another's next step."""

import pandas as pd

from pmsd_assets.config.devs_settings import DevsSettings

_HOUR = pd.Timedelta(hours=1)
# A file of its own shares earlier documents' cases if this share of its cases begins after an event of theirs.
_STARTED_SHARE = 0.9
# An event governs a step that follows it this often, and is then this many times as likely as at any other time.
_FEWEST_TIMES, _LEAST_LIFT = 5, 2.0


def groups_of(events: pd.DataFrame, settings: DevsSettings) -> dict[str, str]:
    """By document, the first one with which it shares its cases; that may be itself."""
    groups: dict[str, str] = {}
    starts = events.groupby(["document", "case"])["start"].min()
    parts = {document.name for document in settings.documents if document.log is None}
    for name in (document.name for document in settings.documents):
        own, joined = starts[name], []
        for group in dict.fromkeys(groups.values()):
            members = [member for member in groups if groups[member] == group]
            earlier = starts[members].groupby("case").min().reindex(own.index)
            is_one_log = name in parts and parts.intersection(members) and earlier.notna().any()
            if is_one_log or (earlier <= own).mean() >= _STARTED_SHARE:
                joined.append(group)
        first = joined[0] if joined else name
        groups = {member: first if group in joined else group for member, group in groups.items()} | {name: first}
    return groups


def in_turn(events: pd.DataFrame, stage: str) -> pd.DataFrame:
    """One group's events by case and start, with their times in hours.

    An event's `stage` is what it adds to its case's time. If it begins before the case's earlier events have ended,
    `overlap` is that time as a share of the time from the latest start to the latest end.
    """
    events = events.sort_values(["case", "start", "end"], kind="stable", ignore_index=True)
    is_first, work = events["case"] != events["case"].shift(), (events["end"] - events["start"]) / _HOUR
    if stage == "work":
        return events.assign(work=work, stage=work, overlap=0.0)
    since = events["end"].groupby(events["case"]).cummax().shift().mask(is_first, events["start"])
    overlap = ((since - events["start"]) / (since - events["start"].shift())).where(since > events["start"], 0.0)
    return events.assign(work=work, stage=((events["end"] - since) / _HOUR).clip(lower=0), overlap=overlap)


def governing_events(own: pd.DataFrame, group: pd.DataFrame) -> pd.DataFrame:
    """Where another document's event, just before, decides what this document does next.

    Args:
        own: The document's rows of `in_turn`, with the `source` and `target` states.
        group: All rows.

    Returns:
        For each row of `own`, the governing activity as `input`, or null; and how often that was `sent` in the state.
    """
    is_own = group["document"] == own["document"].iloc[0]
    left_out = group.loc[is_own, "case"].drop(own.index).unique()
    group = group[~group["case"].isin(left_out)]
    foreign = group["activity"].mask(is_own)
    before = foreign.groupby(group["case"]).shift().reindex(own.index)
    if before.isna().all():
        return pd.DataFrame({"input": before, "sent": float("nan")})
    state = own["target"].reindex(group.index).groupby(group["case"]).ffill().fillna(own["source"].iloc[0])
    sent = state.groupby([state, foreign]).size().reindex(pd.MultiIndex.from_arrays([own["source"], before])).to_numpy()
    steps = own["activity"].groupby([own["source"], own["activity"]]).transform("size")
    after = own["activity"].groupby([own["source"], own["activity"], before]).transform("size")
    usual = steps / own["source"].map(state.value_counts())
    governs = own["is_first"] | ((after >= _FEWEST_TIMES) & (after / sent >= (_LEAST_LIFT * usual).clip(upper=1)))
    return pd.DataFrame({"input": before, "sent": sent}).where(governs)
