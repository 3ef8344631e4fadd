"""Documents that share their cases: their events in one order, and where one's event governs another's next step."""

import pandas as pd

from pmsd_assets.config.devs_settings import DevsSettings

_HOUR = pd.Timedelta(hours=1)
# A file of its own shares earlier documents' cases if this share of its cases begins after an event of theirs.
_STARTED_SHARE = 0.9
# An event can govern a step that follows it at least this often.
_FEWEST_TIMES = 5
# It does if the step is then this many times as likely as at any other time.
_LEAST_LIFT = 2.0


def groups_of(events: pd.DataFrame, settings: DevsSettings) -> dict[str, str]:
    """By document, the first one with which it shares its cases; that may be itself.

    Args:
        events: The documents' events.
        settings: The documents, in order.
    """
    starts = events.groupby(["document", "case"])["start"].min()
    in_main_log = {document.name for document in settings.documents if document.log is None}

    def shares_cases(name: str, members: list[str]) -> bool:
        own_starts = starts[name]
        their_starts = starts[members].groupby("case").min().reindex(own_starts.index)
        is_one_log = name in in_main_log and not in_main_log.isdisjoint(members)
        if is_one_log and their_starts.notna().any():
            return True
        return (their_starts <= own_starts).mean() >= _STARTED_SHARE

    groups: dict[str, str] = {}
    for document in settings.documents:
        joined = []
        for group in dict.fromkeys(groups.values()):
            members = [member for member in groups if groups[member] == group]
            if shares_cases(document.name, members):
                joined.append(group)
        # A document that shares cases with several groups makes them one.
        first = joined[0] if joined else document.name
        for member, group in groups.items():
            if group in joined:
                groups[member] = first
        groups[document.name] = first
    return groups


def in_turn(events: pd.DataFrame, stage: str) -> pd.DataFrame:
    """One group's events by case and start, with `work`, `stage` and `overlap`.

    Say that one event runs from 8:00 to 12:00, and the next from 11:00 to 14:00. The second has 3 hours of `work`.
    It adds 2 hours to its case's time, which is its `stage`. It began in the last quarter of the first, so its
    `overlap` is 0.25.

    Args:
        events: The events of documents that share cases.
        stage: With "work", a stage is just the event's own work, and nothing overlaps.
    """
    events = events.sort_values(["case", "start", "end"], kind="stable", ignore_index=True)
    start = events["start"]
    end = events["end"]
    work = (end - start) / _HOUR
    if stage == "work":
        return events.assign(work=work, stage=work, overlap=0.0)
    is_first = events["case"] != events["case"].shift()
    latest_end = end.groupby(events["case"]).cummax().shift().mask(is_first, start)
    added_hours = ((end - latest_end) / _HOUR).clip(lower=0)
    overlap = (latest_end - start) / (latest_end - start.shift())
    return events.assign(work=work, stage=added_hours, overlap=overlap.where(latest_end > start, 0.0))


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
    # The state in which each of the group's events leaves this document.
    state = own["target"].reindex(group.index).groupby(group["case"]).ffill()
    state = state.fillna(own["source"].iloc[0])
    sent_in_state = state.groupby([state, foreign]).size()
    sent = sent_in_state.reindex(pd.MultiIndex.from_arrays([own["source"], before])).to_numpy()

    step = [own["source"], own["activity"]]
    times_taken = own["activity"].groupby(step).transform("size")
    times_after_event = own["activity"].groupby([*step, before]).transform("size")
    usual_chance = times_taken / own["source"].map(state.value_counts())
    is_likelier = times_after_event / sent >= (_LEAST_LIFT * usual_chance).clip(upper=1)
    governs = own["is_first"] | ((times_after_event >= _FEWEST_TIMES) & is_likelier)
    return pd.DataFrame({"input": before, "sent": sent}).where(governs)
