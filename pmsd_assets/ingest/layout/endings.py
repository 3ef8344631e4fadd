"""Which of a case's times end it, judged by the cases that each choice would leave open."""

import pandas as pd

from pmsd_assets.ingest.layout.profile import Profile, Time

# Fewer cases than this show nothing about a column.
_FEWEST_CASES = 10
# A case has had time to get a date once it is this many times as old as nine in ten were when they got theirs.
_RIPE_AGES = 2
_SLOW_QUANTILE = 0.9
# A date is rare if less than this share of those cases has it.
_RARE_SHARE = 1 / 3
# Two dates exclude each other if at most this share of the cases with the rarer one has both.
_SHARE_WITH_BOTH = 0.05
# The cases that a column ends are of all ages. Those that only wait in it are younger than this share of the closed.
_YOUNG_QUANTILE = 0.85
_YEAR = pd.Timedelta(days=365)
_MONTH = pd.Timedelta(days=30)


def lies_ahead(profile: Profile, time: Time, others: list[Time]) -> bool:
    """Whether a column holds dates to come, such as the end of a contract: most lie after all that has happened."""
    own = profile.spread_sample(time)
    latest = pd.concat([profile.spread_sample(other) for other in others]).max()
    if own.count() < _FEWEST_CASES or pd.isna(latest):
        return False
    margin = _YEAR if own.notna().mean() > 1 / 2 else _MONTH
    return bool(own.median() - latest > margin)


def is_rare(profile: Profile, endings: list[Time], opened: Time) -> bool:
    """Whether most cases have none of these dates, although they have had time to get one."""
    arrival = profile.spread_sample(opened)
    ending = pd.concat([profile.spread_sample(time) for time in endings], axis="columns").min(axis="columns")
    if ending.isna().all():
        return False
    slow_stay = (ending - arrival).quantile(_SLOW_QUANTILE)
    is_ripe = arrival.max() - arrival > _RIPE_AGES * slow_stay
    return bool(is_ripe.sum() >= _FEWEST_CASES and ending[is_ripe].notna().mean() < _RARE_SHARE)


def other_endings(profile: Profile, closed: Time, opened: Time, candidates: list[Time]) -> list[Time]:
    """The times that end a case in place of `closed`: a case has one or the other, however old it is."""
    arrival = profile.spread_sample(opened)
    is_closed = profile.spread_sample(closed).notna()
    found = []
    for time in candidates:
        has_it = profile.spread_sample(time).notna()
        fewer = min(has_it.sum(), is_closed.sum())
        if len(time) > 1 or fewer < _FEWEST_CASES or (has_it & is_closed).sum() > _SHARE_WITH_BOTH * fewer:
            continue
        is_young = arrival[has_it].median() > arrival[is_closed].quantile(_YOUNG_QUANTILE)
        if not is_young and not _goes_on(profile, time, candidates) and profile.follows(time, opened):
            found.append(time)
    return found


def _goes_on(profile: Profile, time: Time, others: list[Time]) -> bool:
    """Whether most cases with this time have one of the others later."""
    own = profile.spread_sample(time).dropna()
    for other in others:
        is_later = profile.spread_sample(other)[own.index] > own
        if is_later.mean() > 1 / 2:
            return True
    return False
