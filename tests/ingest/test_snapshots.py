import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pmsd_assets import read_log

HEADER = "case,activity,resource,start,end\n"
TICKETS = "id,opened,closed\n"


def events_of(folder, files, **settings):
    for name, text in files.items():
        (folder / name).write_text(text)
    events = read_log(folder, **settings).events
    return [
        (e.case, e.activity, e.start.day, e.end.day, getattr(e, "state_in_export", None)) for e in events.itertuples()
    ]


def test_a_later_row_closes_a_running_task_whoever_took_it(tmp_path, caplog):
    monday = HEADER + "1,a,ann,2024-01-01,2024-01-02\n2,a,,2024-01-02,\n3,a,,2024-01-03,\n"
    tuesday = HEADER + "1,a,ann,2024-01-01,2024-01-02\n2,a,bo,2024-01-02,2024-01-04\n3,a,cy,2024-01-03,\n"
    found = events_of(tmp_path, {"b.csv": monday, "a.csv": tuesday})
    assert [event[:4] for event in found] == [("1", "a", 1, 2), ("2", "a", 2, 4), ("3", "a", 3, 3)]
    assert [event[4] == "running" for event in found] == [False, False, True]
    assert "disagree" not in caplog.text


@pytest.mark.parametrize(
    ("older", "newer", "newest"),
    [("z.csv", "a.csv", "auto"), ("x_2024-01-31.csv", "a_20240201.csv", "auto"), ("9.csv", "10.csv", "name")],
)
def test_the_newest_drop_s_row_of_a_ticket_wins(tmp_path, older, newer, newest):
    # Ticket 1 is reopened and ticket 2 closed. Only in the first variant do the rows' times tell which came later.
    first_closing = "2024-01-03" if older == "z.csv" else "2024-01-09"
    files = {older: TICKETS + f"1,2024-01-01,{first_closing}\n2,2024-01-02,\n3,2024-01-02,\n"}
    files[newer] = TICKETS + "1,2024-01-01,\n2,2024-01-02,2024-01-05\n"
    assert sorted(events_of(tmp_path, files, newest=newest)) == [
        ("1", "Opened", 1, 1, "open"),
        ("2", "Closed", 5, 5, "closed"),
        ("2", "Opened", 2, 2, "closed"),
        ("3", "Opened", 2, 2, "open"),
    ]


def test_corrections_and_deletions_are_disputed_until_the_drops_are_declared_snapshots(tmp_path, caplog):
    rows = [f"{day},a,ann,2024-01-0{day},2024-01-0{day}\n" for day in range(1, 8)]
    corrected = [*rows[:2], "3,a,ann,2024-01-03,2024-01-04\n", *rows[4:]]
    files = {"a.csv": HEADER + "".join(rows[:6]), "b.csv": HEADER + "".join(corrected)}
    assert len(events_of(tmp_path, files)) == 8
    assert "disagree on 2 rows, such as a.csv, line 4 ('a' of case '3'), which b.csv" in caplog.text
    caplog.clear()
    assert [event[0] for event in events_of(tmp_path, files, snapshots=True)] == list("123567")
    assert "disagree" not in caplog.text


def test_drops_of_different_systems_are_no_dispute(tmp_path, caplog):
    files = {
        f"{kind}.csv": HEADER + "".join(f"{d},{kind},,2024-01-0{d},2024-01-0{d}\n" for d in range(1, 8))
        for kind in "ab"
    }
    assert len(events_of(tmp_path, files)) == 14
    assert "disagree" not in caplog.text


@settings(max_examples=12)
@given(
    st.lists(st.tuples(st.integers(0, 50), st.integers(0, 30)), min_size=1, max_size=12),
    st.sets(st.integers(0, 60), min_size=1, max_size=3),
    st.booleans(),
)
def test_exports_of_several_days_equal_the_last_one(tmp_path_factory, spans, days, as_tickets):
    opened = pd.Timestamp("2024-01-01") + pd.to_timedelta([0, *(start for start, _ in spans)], "D")
    whole = pd.DataFrame({"case": range(len(opened)), "opened": opened})
    whole["closed"] = opened + pd.to_timedelta([0, *(length for _, length in spans)], "D")
    folder = tmp_path_factory.mktemp("drops")
    for day in sorted(days):
        today = pd.Timestamp("2024-01-01") + pd.Timedelta(days=day)
        export = whole[whole["opened"] <= today].assign(
            closed=lambda t, today=today: t["closed"].where(t["closed"] <= today)
        )
        if not as_tickets:
            export = export.rename(columns={"opened": "start", "closed": "end"}).assign(activity="a")
        export.to_csv(last := folder / f"{today:%Y-%m-%d}.csv", index=False)
    together, alone = (
        read_log(path).events.sort_values(["case", "start"], ignore_index=True) for path in (folder, last)
    )
    pd.testing.assert_frame_equal(together[list(alone)], alone)
