"""Finding the case, the activity, the status and the resource: by name, or else by how the values behave."""

import pandas as pd

from pmsd_assets.ingest.layout.profile import Profile, Time
from pmsd_assets.ingest.layout.role_words import hints, other_words, plainest, usual_tier, words_of

# How surely a name is that of a case id.
USUAL_ID = 4
NAMED_ID = 3
BARE_ID = 2
OTHER_ID = 1
# A column tells rows apart if this share of its values is distinct. Real exports repeat a few.
_UNIQUE_SHARE = 0.9
# Content alone decides only in a table of this many rows,
_ROWS_FOR_CONTENT = 20
# and only if the best column leads the next by this much, on a scale from 0 to 1.
_CLEAR_LEAD = 0.2
# A case's events lie within this share of the log's span; those of a person or an activity spread over all of it.
_CASE_SPAN_SHARE = 0.4
_MOST_ACTIVITIES = 500
# A value with this many rows may be a category rather than a case.
_ROWS_OF_A_CATEGORY = 10


def id_rank(name: str) -> int:
    """0 if the name is not that of an id."""
    if usual_tier(name, "case") is not None:
        return USUAL_ID
    if other_words(name, "case", "id"):
        is_id = hints(name, "id") and not hints(name, "resource", "team", "activity", "status")
        return OTHER_ID if is_id else 0
    if hints(name, "case"):
        return NAMED_ID
    return BARE_ID if hints(name, "id") else 0


def id_columns(profile: Profile) -> list[str]:
    """The columns that are named like an id, the likeliest first."""
    return sorted((column for column in profile.labels if id_rank(column)), key=lambda column: -id_rank(column))


def is_unique(profile: Profile, *columns: str) -> bool:
    rows = profile.rows[list(columns)].dropna()
    is_filled = len(rows) >= _UNIQUE_SHARE * len(profile.rows)
    return is_filled and (~rows.duplicated()).mean() >= _UNIQUE_SHARE


def case_of_events(profile: Profile) -> tuple[str, ...] | None:
    """The column that joins a case's rows."""
    if usual := profile.by_usual_name("case", profile.labels):
        return (usual,)
    named = id_columns(profile)
    repeating = [column for column in named if not is_unique(profile, column)]
    if best := [column for column in repeating if id_rank(column) == id_rank(repeating[0]) > OTHER_ID]:
        # A key and a number that go together are one id.
        if any(profile.varies_within((best[0],), (other,)) for other in best[1:]):
            raise profile.ambiguous(best, "case")
        return (best[0],)
    if column := _case_by_content(profile):
        return (column,)
    sole = repeating if len(repeating) == 1 else [column for column in named if id_rank(column) >= NAMED_ID]
    return (sole[0],) if sole else None


def makes_a_handful(profile: Profile, case: str) -> bool:
    """Whether a column would make few cases of many rows, each lasting for most of the log, as a category does."""
    values = profile.head[case]
    if not profile.times or values.count() < _ROWS_OF_A_CATEGORY * values.nunique():
        return False
    times = profile.sample(profile.times[0])
    spans = times.groupby(values).transform("max") - times.groupby(values).transform("min")
    return bool(spans.median() > _CASE_SPAN_SHARE * (times.max() - times.min()))


def with_item(profile: Profile, case: tuple[str, ...], activity: str) -> tuple[str, ...]:
    """An order and its line are the case together, if each line has the order's activities once."""
    tier = usual_tier(case[0], "case")
    if tier is not None and tier < 3:
        return case  # The export calls it the case.
    rows = profile.of_some_cases(case)
    for item in plainest(profile.labels, "item"):
        is_item = not other_words(item, "item", "id", "case") and rows[item].notna().all()
        groups_rows = is_item and rows.duplicated([*case, item]).mean() > 1 / 3
        if not groups_rows:
            continue
        repeats_in_items = rows.duplicated([*case, item, activity]).sum()
        repeats_in_cases = rows.duplicated([*case, activity]).sum()
        if repeats_in_items < repeats_in_cases / 4:
            return (*case, item)
    return case


def activity_by_name(profile: Profile) -> str | None:
    if usual := profile.by_usual_name("activity", profile.labels):
        return usual
    named = plainest([c for c in profile.labels if not hints(c, "id", "resource", "status", "duration")], "activity")
    return next((c for c in named if c not in profile.lifecycles and other_words(c, "activity") <= 1), None)


def activity_by_content(profile: Profile, case: tuple[str, ...], time: Time) -> str | None:
    """The one column whose value follows from the one before it in the case, as steps of a process do."""
    rows = profile.head.assign(**{"\0": profile.sample(time)}).sort_values("\0", kind="stable")
    scores = {}
    for column in profile.labels if len(rows) >= _ROWS_FOR_CONTENT else []:
        values = rows[column]
        is_few = 1 < values.nunique() <= min(_MOST_ACTIVITIES, len(rows) / 4)
        if not is_few or values.hasnans or column in profile.lifecycles or hints(column, "resource", "team"):
            continue
        if profile.varies_within(case, (column,)) > 1 / 2:
            before = values.groupby([rows[name] for name in case]).shift().fillna("")
            # How often a guess is right: the commonest value after the one before, against the commonest of all.
            steps = values.groupby([before, values]).size()
            foreseen = steps.groupby(level=0).max().sum() / len(values)
            guessed_blindly = values.value_counts(normalize=True).max()
            scores[column] = foreseen - guessed_blindly
            is_counter = values.str.isdigit().all()
            if is_counter:
                scores[column] /= 2
    return _clear_winner(scores)


def status_column(profile: Profile) -> str | None:
    named = plainest([column for column in profile.labels if not hints(column, "old", "id")], "status")
    return next((column for column in named if other_words(column, "status", "case") <= 1), None)


def assignee_column(profile: Profile) -> str | None:
    """Who works on a ticket. Whoever reported or closed it is not meant."""
    people = [
        column for column in profile.labels if not hints(column, "opened", "closed", "updated", "team", "duration")
    ]
    named = [
        c for c in plainest(people, "resource", besides=("case",)) if other_words(c, "resource", "case", "id") <= 1
    ]
    # A tracker's `user` is the author.
    assigned = [c for c in named if not any(word.startswith("user") for word in words_of(c))]
    return next(iter(assigned), None)


def resource_of_events(profile: Profile) -> str | None:
    if usual := profile.by_usual_name("resource", profile.labels):
        return usual
    named = plainest([column for column in profile.labels if not column.startswith("case:")], "resource")
    return next((column for column in named if not other_words(column, "resource", "id")), None)


def team_column(profile: Profile) -> str | None:
    named = plainest(profile.labels, "team", besides=("resource",))
    return next((column for column in named if not other_words(column, "team", "resource", "id")), None)


def _case_by_content(profile: Profile) -> str | None:
    """The one column whose values repeat, each for a short time."""
    timed = [time for time in profile.times if not hints(" ".join(time), "planned")]
    if len(profile.head) < _ROWS_FOR_CONTENT or not timed:
        return None
    times = profile.sample(timed[0])
    span = times.max() - times.min()
    distinct = {}
    for column in profile.labels:
        values = profile.head[column]
        if values.hasnans or hints(column, "resource", "team", "status") or is_unique(profile, column):
            continue
        grouped = times.groupby(values)
        spans = (grouped.max() - grouped.min())[grouped.size() > 1]
        mostly_repeat = len(spans) > values.nunique() / 2
        if mostly_repeat and pd.Timedelta(0) < spans.median() < _CASE_SPAN_SHARE * span:
            distinct[column] = values.nunique()
    return _clear_winner({column: count / max(distinct.values()) for column, count in distinct.items()})


def _clear_winner(scores: dict[str, float]) -> str | None:
    best, second = [*sorted(scores.values(), reverse=True), 0.0, 0.0][:2]
    return max(scores, key=scores.__getitem__) if best - second >= _CLEAR_LEAD else None
