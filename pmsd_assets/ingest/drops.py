"""One drop's rows as typed events: names, times, transitions and attributes. Nothing here depends on another drop."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from pmsd_assets.config.base import as_list
from pmsd_assets.config.log import Columns, LogSettings
from pmsd_assets.errors import InputError, logger
from pmsd_assets.ingest import shapes
from pmsd_assets.ingest.formats.change_rows import GAP
from pmsd_assets.ingest.formats.table import FILE, LINE, PROBLEM, PROVENANCE, unique_name
from pmsd_assets.ingest.layout.detection import Layout, detect_layout
from pmsd_assets.ingest.layout.role_words import words_of
from pmsd_assets.ingest.layout.ticket_status import stand_in_columns
from pmsd_assets.ingest.lifecycle import transition_codes
from pmsd_assets.ingest.notes import NOTES, Note, joined_notes, no_notes, with_note
from pmsd_assets.ingest.row_kinds import with_row_kinds
from pmsd_assets.ingest.states import SAYS, STATE
from pmsd_assets.ingest.ticket_endings import Habits, ending_habits, ticket_endings, ticket_table
from pmsd_assets.ingest.times.doubts import Warn
from pmsd_assets.ingest.times.durations import looks_like_spelled_durations, parse_durations, unit_in_name
from pmsd_assets.ingest.times.parsing import parse_times, rough_times, time_text
from pmsd_assets.ingest.times.recognition import is_placeholder
from pmsd_assets.ingest.values import decimal_mark, identifiers, numbers, without_float_suffix

EVENT_COLUMNS = ("case", "activity", "resource", "start", "end", "resumed")
CLEAN_COLUMNS = ("finished", "work_start", "work_end", "duration_hours", "working_hours", STATE, NOTES)
# The text of a time that lies far from the drop's others, to quote if the row is rejected as a stray.
FAR_TIME = "source_far_time"
# A parsed row's place among those of its part.
ROW = "source_row_number"
WORKING_COLUMNS = (*PROVENANCE, "transition", "instance", SAYS, FAR_TIME, ROW)
# An attribute that holds numbers in a drop has a twin with this mark, since in another drop it may hold text.
AS_NUMBER = "\x1f"
# The attribute that holds a ticket's team, under its name in XES.
TEAM = "org:group"
# An unreadable time is quoted up to this length in its row's problem.
_QUOTED_CHARACTERS = 60
_FEWEST_OF_A_PHRASE = 3
# In a survey of tickets, this and a role name the column of that time's texts without a digit.
_WORDS_OF = "words of "
_FAR = pd.Timedelta(days=365)
# Names of the start and end events that tools add to every case.
_ARTIFICIAL = r"(?i)\W*(artificial|(artificial|case|process|trace)?[ _]?(start|end))\W*|[▶■]"


def parse_drop(
    file: str,
    rows: pd.DataFrame,
    settings: LogSettings,
    layout: Layout | None = None,
    habits: Habits | None = None,
    warn: Warn = logger.warning,
) -> tuple[pd.DataFrame, Layout]:
    """Type the rows of one drop, that is, of one exported file.

    Args:
        file: The drop's name.
        rows: Its part of the raw log.
        settings: The study's `log` section.
        layout: How to read them, if that is decided already.
        habits: Those of the whole file, if the rows are a piece of a table with a row per case.
        warn: Takes each warning about the times.

    Returns:
        The events under the index of their rows, with `EVENT_COLUMNS` but `resumed`, `WORKING_COLUMNS` and the
        attributes; and how the table was read. A row that cannot be used has its reason in the column `PROBLEM`.
    """
    layout = layout or detect_layout(file, rows, settings)
    columns = layout.columns
    texts = {role: time_text(rows, names) for role, names in _time_columns(columns).items()}
    phrases = habits.phrases if habits else _stock_phrases(_words_among_times(texts, columns))
    texts, notes = _without_phrases(texts, phrases, columns)
    times, problem = _times(file, rows, texts, columns, settings, warn)
    names = _names(rows, columns, texts)
    if columns.shape == "events":
        events = shapes.event_rows(names["activity"], times)
    elif columns.shape == "history":
        events = shapes.history_rows(file, rows, names["case"], times, columns, settings)
    else:
        tickets = _tickets(rows, texts, times, layout, settings)
        endings = ticket_endings(tickets, habits or ending_habits(tickets, columns), columns)
        notes = joined_notes(notes, endings.notes)
        rows_of = shapes.ticket_rows if columns.shape == "tickets" else shapes.milestone_rows
        events = rows_of(times, endings.time, columns)

    per_row = names.drop(columns="activity").assign(transition=np.int8(0), **{FAR_TIME: _far_times(texts, times)})
    if columns.shape != "events":
        if GAP in rows:
            notes = with_note(notes, rows[GAP].notna(), Note("missing_changes"), rows[GAP])
        per_row[NOTES] = with_row_kinds(_with_doubts(notes, rows, layout), rows, columns)
    if columns.lifecycle and columns.timestamp and settings.lifecycle == "auto":
        per_row["transition"] = transition_codes(rows[columns.lifecycle]).astype("int8")

    lacks_case = rows[PROBLEM].isna() & names["case"].isna()
    problem = rows[PROBLEM].mask(lacks_case, "has no case").fillna(problem)
    attributes = _attributes(
        _attribute_columns(rows, columns, has_transitions=per_row["transition"].any()),
        usable=problem.isna() & ~rows.index.isin(events.index[events[PROBLEM].notna()]),
        decimal=decimal_mark(file, settings.decimal),
    )
    per_row = pd.concat([per_row, rows[[FILE, LINE]], problem.rename(PROBLEM), attributes], axis="columns")
    drop = per_row if columns.shape == "events" else per_row.loc[events.index]
    return _with_events(drop, events), layout


def survey_tickets(file: str, rows: pd.DataFrame, settings: LogSettings, layout: Layout) -> pd.DataFrame:
    """The few columns that `habits_in` needs of some rows of a table with a row per case. It gives no warning."""
    columns = layout.columns
    texts = {role: time_text(rows, names) for role, names in _time_columns(columns).items()}
    words = _words_among_times(texts, columns)
    texts |= {role: texts[role].mask(own.notna()) for role, own in words.items()}
    times, _ = _times(file, rows, texts, columns, settings, warn=lambda _: None)
    tickets = _tickets(rows, texts, times, layout, settings)
    return tickets.assign(**{_WORDS_OF + role: own for role, own in words.items()})


def habits_in(survey: pd.DataFrame, columns: Columns) -> Habits:
    """The habits of a file, from `survey_tickets` of all its pieces."""
    words = {name.removeprefix(_WORDS_OF): survey[name] for name in survey if name.startswith(_WORDS_OF)}
    return replace(ending_habits(survey, columns), phrases=_stock_phrases(words))


def _tickets(
    rows: pd.DataFrame, texts: dict[str, pd.Series], times: dict[str, pd.Series], layout: Layout, settings: LogSettings
) -> pd.DataFrame:
    opened = shapes.opening_of(times, layout.columns)
    dated = shapes.closing_date_of(times, layout.columns)
    stand_ins = partial(_stand_ins, rows, texts, times, layout, settings)
    return ticket_table(rows, opened, dated, stand_ins, layout.columns, settings)


def _time_columns(columns: Columns) -> dict[str, tuple[str, ...]]:
    """By role, the beginning first. A milestone and a further closing time go by their column's name."""
    roles = {"opened": columns.opened, "start": columns.start or columns.timestamp, "end": columns.end}
    roles |= {" ".join(milestone): milestone for milestone in columns.milestones}
    roles |= {"closed": columns.closed} | {column: (column,) for column in columns.also_closed}
    roles |= {"status_date": columns.status_date}
    return {role: names for role, names in roles.items() if names}


def _words_among_times(texts: dict[str, pd.Series], columns: Columns) -> dict[str, pd.Series]:
    """By role, the texts without a digit, in a table with a row per case. A ticket cannot do without its opening."""
    if columns.shape not in ("tickets", "milestones"):
        return {}
    return {role: text.mask(text.str.contains(r"\d")) for role, text in texts.items() if role != "opened"}


def _stock_phrases(words: dict[str, pd.Series]) -> dict[str, list[str]]:
    """By role, those that recur. A lone word is a slip, and its row is rejected as unreadable."""
    counts = {role: own.value_counts() for role, own in words.items()}
    return {role: sorted(count.index[count >= _FEWEST_OF_A_PHRASE]) for role, count in counts.items()}


def _without_phrases(
    texts: dict[str, pd.Series], phrases: dict[str, list[str]], columns: Columns
) -> tuple[dict[str, pd.Series], pd.Series]:
    """A stock phrase in place of a date means no date, and gets a note."""
    notes = no_notes(next(iter(texts.values())).index)
    texts = dict(texts)
    for role, names in _time_columns(columns).items():
        if phrases.get(role):
            text = texts[role]
            is_phrase = text.isin(phrases[role])
            texts[role] = text.mask(is_phrase)
            notes = with_note(notes, is_phrase, Note("words_among_dates", " ".join(names)), text)
    return texts, notes


def _with_events(drop: pd.DataFrame, events: pd.DataFrame) -> pd.DataFrame:
    """Join each event to the row that gives it. The row's own problem goes before the event's."""
    lacks_activity = drop[PROBLEM].isna() & events["activity"].isna()
    problem = drop[PROBLEM].mask(lacks_activity, "has no activity")
    problem = problem.where(problem.notna(), events[PROBLEM].array)
    of_events = {name: events[name].array for name in events}
    of_events[PROBLEM] = problem.array
    return drop.assign(**of_events)


def _stand_ins(
    rows: pd.DataFrame, texts: dict[str, pd.Series], times: dict[str, pd.Series], layout: Layout, settings: LogSettings
) -> dict[str, pd.Series]:
    """By column, the times that may take the place of a missing closing date, the best first."""
    if layout.columns.status_date:
        return {" ".join(layout.columns.status_date): times["status_date"]}
    unused = {column: time_text(rows, (column,)) for column in stand_in_columns(layout.left_aside)}
    # Beside the other times, they are read with the same order of day and month.
    of_roles = {f"role {role}": text for role, text in texts.items()}
    read = rough_times(of_roles | unused, settings)
    stand_ins = {}
    for column in unused:
        real_times = read[column].mask(is_placeholder(read[column]))
        stand_ins[column] = real_times.dt.tz_convert(settings.timezone)
    return stand_ins


def _with_doubts(notes: pd.Series, rows: pd.DataFrame, layout: Layout) -> pd.Series:
    """The layout's doubts, on the rows that the other reading would take otherwise."""
    for doubt in layout.doubts:
        values = rows[doubt.column]
        is_touched = values.duplicated(keep=False) if doubt.kind == "lines_of_cases" else values.isna()
        notes = with_note(notes, is_touched, doubt)
    return notes


def _times(
    file: str, rows: pd.DataFrame, texts: dict[str, pd.Series], columns: Columns, settings: LogSettings, warn: Warn
) -> tuple[dict[str, pd.Series], pd.Series]:
    """The times by role, and for each row the first of them that cannot be read."""
    in_utc = all("utc" in words_of(" ".join(names)) for names in _time_columns(columns).values())
    times = parse_times(rows[FILE], texts, rows[LINE], settings, "UTC" if in_utc else settings.timezone, warn)
    times = {role: time.dt.tz_convert(settings.timezone) for role, time in times.items()}
    titles = {role: " ".join(names) for role, names in _time_columns(columns).items()}
    unread = [("time", titles[role], text, times[role]) for role, text in texts.items()]
    # Where a time can be "not yet", a placeholder says just that. Anywhere else it is a stray date.
    beginning = next(iter(times)) if columns.shape != "history" else None
    times = {
        role: time if role == beginning or not beginning else time.mask(is_placeholder(time))
        for role, time in times.items()
    }
    if len(columns.end) == 2 and columns.end[0] == (columns.start or ("",))[0]:
        # Two times of day on one date: a night shift ends on the next.
        times["end"] = times["end"].mask(times["end"] < times["start"], times["end"] + pd.Timedelta(days=1))
    if columns.duration:
        length = _durations(file, rows[columns.duration], columns.duration, settings)
        unread.append(("duration", columns.duration, time_text(rows, (columns.duration,)), length))
        if "end" in times:
            times["start"] = times["end"] - length
        else:
            times["closed" if "opened" in times else "end"] = times.get("opened", times.get("start")) + length
    problem = pd.Series(index=rows.index, dtype="str")
    for kind, title, text, parsed in unread:
        if (is_unread := parsed.isna() & text.notna()).any():
            quoted = text[is_unread].str[:_QUOTED_CHARACTERS]
            problem = problem.fillna(f"has the unreadable {kind} '" + quoted + f"' in {title!r}")
    return times, problem


def _durations(file: str, text: pd.Series, column: str, settings: LogSettings) -> pd.Series:
    unit = settings.duration_unit or unit_in_name(column)
    if not unit and text.notna().any() and not looks_like_spelled_durations(text.dropna()):
        raise InputError(file, f"the durations in {column!r} have no unit", "Set log.duration_unit, as in min.")
    return parse_durations(text, unit, decimal_mark(file, settings.decimal))


def _far_times(texts: dict[str, pd.Series], times: dict[str, pd.Series]) -> pd.Series:
    """The text of each row's first time that lies far from the middle of the drop; null if none does."""
    first = times[next(iter(texts))]
    far = pd.Series(index=first.index, dtype="str")
    middle = first.median()
    if pd.isna(middle):
        return far
    for role, text in texts.items():
        is_far = (times[role] < middle - _FAR) | (times[role] > middle + _FAR)
        if is_far.any():
            far = far.fillna(text[is_far].str[:_QUOTED_CHARACTERS])
    return far


def _attribute_columns(rows: pd.DataFrame, columns: Columns, has_transitions: bool) -> pd.DataFrame:
    also_attributes = {columns.team, *columns.state, *columns.status_date}
    used = {*PROVENANCE, *columns.named()} - also_attributes
    # A group that stands in for the resource is still an attribute, and a status is information.
    if columns.resource == TEAM:
        used.discard(TEAM)
    if columns.lifecycle and not has_transitions:
        used.remove(columns.lifecycle)
    attributes = rows[[name for name in rows if name not in used]]
    return attributes.assign(**{TEAM: rows[columns.team]}) if columns.team else attributes


def _attributes(rows: pd.DataFrame, usable: pd.Series, decimal: str | None) -> pd.DataFrame:
    """Each column as text, with an `AS_NUMBER` twin if its usable rows all hold numbers."""
    taken = {*EVENT_COLUMNS, *CLEAN_COLUMNS, *WORKING_COLUMNS}
    attributes = {unique_name(name, taken): rows[name] for name in rows}
    for name, text in list(attributes.items()):
        attributes[name] = identifiers(text)
        if (values := numbers(text if usable.all() else text.where(usable), decimal)) is not None:
            attributes[AS_NUMBER + name] = values
    return pd.DataFrame(attributes, rows.index)


def _names(rows: pd.DataFrame, columns: Columns, texts: dict[str, pd.Series]) -> pd.DataFrame:
    """The case, activity, resource and instance of each row. An artificial event has no resource."""

    def names_in(column: str | None) -> pd.Series:
        return identifiers(rows[column]) if column else pd.Series(index=rows.index, dtype="str")

    names = pd.DataFrame({role: names_in(getattr(columns, role)) for role in ("activity", "resource", "instance")})
    parts = [_without_floats(names_in(column)) for column in as_list(columns.case)]
    if not parts:
        # A ticket without an id is known by when it opened, so that the next export finds it again.
        opened = next(iter(texts.values())).fillna("")
        parts = [opened, (opened.groupby(opened).cumcount() + 1).astype("str")]
    if len(parts) > 1:
        # A separator inside a part is doubled, so that different ids stay different.
        parts = [part.str.replace(" / ", " // ") for part in parts]
        case = parts[0].str.cat(parts[1:], sep=" / ")
    else:
        case = parts[0]
    names.insert(0, "case", case)
    resource = names["resource"]
    is_artificial = _is_artificial(names["activity"])
    if is_artificial.any():
        resource = resource.mask(is_artificial & _is_artificial(resource))
    return names.assign(resource=without_float_suffix(resource))


def _without_floats(ids: pd.Series) -> pd.Series:
    """1.0 beside 1.1 is a name; only a column that is all .0 went through floating point."""

    def are_floats(some: pd.Series) -> bool:
        return bool(some.dropna().str.endswith(".0").all())

    # The first few ids rule out most columns.
    if are_floats(ids[:100]) and are_floats(ids):
        return without_float_suffix(ids)
    return ids


def _is_artificial(names: pd.Series) -> pd.Series:
    distinct = pd.Series(names.unique())
    return names.isin(distinct[distinct.str.fullmatch(_ARTIFICIAL)])
