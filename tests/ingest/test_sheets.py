"""A workbook whose sheets are one log gives the cases of that log, each once."""

import pandas as pd
import pytest

from pmsd_assets.config.log import FileSettings, LogSettings
from pmsd_assets.errors import InputError
from pmsd_assets.ingest.reading import read_tables
from pmsd_assets.lake import event_parts

# A ticket a day for 40 days. Every fourth is open, and the others close after two days.
OPENED = pd.Series(pd.date_range("2024-01-01 09:00", periods=40))
TICKETS = pd.DataFrame(
    {
        "Ticket": [f"T-{number}" for number in range(40)],
        "Priority": ["High", "Low", "Low", "Low", "Low"] * 8,
        "Created": OPENED,
        "Closed": (OPENED + pd.Timedelta(days=2)).mask(OPENED.index % 4 == 0),
    }
)
JANUARY = TICKETS[:31]
FEBRUARY = TICKETS[31:]
CLOSED = TICKETS.dropna()
OPEN = TICKETS.drop(CLOSED.index).drop(columns="Closed")
URGENT = TICKETS[TICKETS["Priority"] == "High"]


def read_event_log(path, **settings):
    return event_parts.read_event_log(LogSettings(path=str(path), **settings)).table


def each(change, **sheets):
    return {title: change(table) for title, table in sheets.items()}


def without_ids(table):
    return table.drop(columns="Ticket")


def numbered(table):
    return table.assign(Ticket=range(1, len(table) + 1))


def as_text(table):
    return table.assign(**{time: table[time].dt.strftime("%d/%m/%Y") for time in ("Created", "Closed")})


def with_total(table):
    return pd.concat([table, pd.DataFrame({"Ticket": ["Total"], "Priority": [len(table)]})])


def as_milestones(table):
    table = table.assign(Packed=table["Created"] + pd.Timedelta(hours=1))
    return table.rename(columns={"Created": "Ordered", "Closed": "Shipped"})


BOOKS = {
    "months": {"Jan": JANUARY, "Feb": FEBRUARY, "Mar": TICKETS[:0], "Notes": pd.DataFrame({"Note": ["By Al"]})},
    "months that overlap": {"Jan": TICKETS[:33], "Feb": TICKETS[29:]},
    "spelled otherwise": {"Jan": JANUARY, "Feb": FEBRUARY.rename(columns=str.upper).iloc[:, ::-1]},
    "totals": each(with_total, Jan=JANUARY, Feb=FEBRUARY),
    "one sheet settles the order of day and month": each(as_text, Jan=JANUARY, Feb=FEBRUARY[:6], Rest=FEBRUARY[6:]),
    "open and closed": {"Open": OPEN, "Closed": CLOSED},
    "open with an age": {"Closed": CLOSED, "Open": OPEN.assign(Age=3)},
    "open without ids": each(without_ids, Open=OPEN, Closed=CLOSED),
    "open milestones": each(as_milestones, Sent=CLOSED, Waiting=OPEN),
    "a copy": {"Urgent": URGENT, "All": TICKETS, "Open": OPEN},
    "a copy without ids": each(without_ids, Urgent=URGENT.assign(Age=3), All=TICKETS),
    "users": {"Tickets": TICKETS, "Users": pd.DataFrame({"Ticket": ["U-1"], "Created": OPENED[:1], "Mail": ["a"]})},
}


@pytest.fixture
def book(tmp_path):
    def book(sheets):
        with pd.ExcelWriter(tmp_path / "book.xlsx", engine="xlsxwriter") as writer:
            for title, table in sheets.items():
                table.to_excel(writer, sheet_name=title, index=False)
        return tmp_path / "book.xlsx"

    return book


def states(events):
    return events.groupby("case")["state_in_export"].last().value_counts().to_dict()


@pytest.mark.parametrize("kind", BOOKS)
def test_the_sheets_give_each_case_once(book, caplog, kind):
    events = read_event_log(book(BOOKS[kind]))
    assert states(events) == {"closed": 30, "open": 10}
    assert sorted(events.groupby("case")["start"].min().dt.date) == OPENED.dt.date.tolist()
    assert "WARNING" not in caplog.text


def test_cases_without_ids_that_open_together_stay_apart(book):
    sheets = each(without_ids, Open=CLOSED.drop(columns="Closed"), Closed=CLOSED)
    assert states(read_event_log(book(sheets))) == {"closed": 30, "open": 30}


def test_a_case_that_is_closed_in_one_sheet_is_closed(book, caplog):
    outdated = TICKETS[:5].assign(Closed=None, Priority="Old")
    assert states(read_event_log(book({"Now": TICKETS, "Then": outdated}))) == {"closed": 30, "open": 10}
    assert "sheet 'Then', line 3: the case is open here and closed in another sheet. 3 such rows" in caplog.text


def test_a_case_s_events_may_lie_in_several_sheets(book):
    events = pd.DataFrame({"case": ["a", "b"] * 20, "activity": ["Ask", "Ask", "Reply", "Reply"] * 10, "time": OPENED})
    sheets = {"Jan": events[:31], "Feb": events[31:], "Replies": events[events["activity"] == "Reply"]}
    assert read_event_log(book(sheets))["case"].value_counts().to_dict() == {"a": 20, "b": 20}


def test_a_message_names_the_sheet_and_the_row(book, caplog):
    february = FEBRUARY.astype({"Created": object})
    february.loc[33, "Created"] = "soon"
    read_event_log(book({"Jan": JANUARY, "Feb": february}))
    assert "book.xlsx, sheet 'Feb', line 4: the row has the unreadable time 'soon'" in caplog.text


def test_one_sheet_can_be_named(book):
    assert read_event_log(book(BOOKS["months"]), sheet="Feb")["case"].nunique() == 9


def test_comments_on_the_tickets_are_no_part_of_the_log(book):
    comments = TICKETS[["Ticket", "Priority"]].assign(Created=OPENED + pd.Timedelta(hours=1), User="Al")
    with pytest.raises(InputError, match="all look like logs"):
        read_event_log(book({"Closed tickets": TICKETS, "Comments": comments}))


def test_ids_that_start_again_in_each_sheet_are_refused(book):
    with pytest.raises(InputError, match="'Jan', 'Feb' have the same ids"):
        read_event_log(book(each(numbered, Jan=JANUARY, Feb=FEBRUARY)))


def test_the_sheets_of_a_series_are_not_joined(book):
    with pytest.raises(InputError, match="all look like logs"):
        read_tables(FileSettings(path=str(book(BOOKS["totals"]))), lambda cell: cell == "Created")
