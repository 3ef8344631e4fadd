from datetime import datetime

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pmsd_assets.errors import InputError
from tests.support import read_event_log


def read(*times, **settings):
    frame = pd.DataFrame({"case": range(len(times)), "activity": "a", "timestamp": times})
    events = read_event_log(frame, **settings).sort_values("case", key=lambda case: case.astype(int))
    return [str(time.tz_convert(None)) for time in events["start"]]


@pytest.mark.parametrize(
    "text",
    [
        "2010-12-30T11:02:00",
        "2010/12/30 11:02:00.000",
        "30-12-2010:11.02",
        "30.12.2010 11:02",
        "30/12/10 11:02",
        "12/30/2010 11:02 AM",
        "30 Dec 2010 11:02:00",
        "30-DEC-10 11.02.00.000000 AM",
        "Thursday, December 30, 2010 11:02",
        "30. Dezember 2010 11:02",
        "2010-12-30 12:02:00+01:00",
        "2010-12-30T05:32:00-0530",
        "2010-12-30 11:02:00 UTC",
        "20101230110200",
        "40542.459722222222",
        "40542,459722222222",
        "1293706920",
        "1293706920000",
        "1293706920000000000",
    ],
)
def test_spellings(text):
    assert read(text) == ["2010-12-30 11:02:00"]


@given(
    st.lists(st.datetimes(datetime(2150, 1, 1), datetime(2150, 12, 31)), max_size=8),
    st.sampled_from(
        ["%d/%m/%Y %H:%M:%S.%f", "%m/%d/%Y %I:%M:%S.%f %p", "%b %d %Y %H:%M:%S,%f", "%Y.%m.%d %H:%M:%S.%f"]
    ),
)
def test_what_strftime_writes_reads_back_even_beyond_2100(times, spelling):
    times = [datetime(2150, 6, 25), *times]
    assert read(*(time.strftime(spelling) for time in times)) == [str(time) for time in times]


def test_fractions_and_offsets_may_vary_within_a_column():
    times = "2024-01-01T10:00:00.5", "2024-01-01T10:00:00.123456789+02:00", "2024-01-01T10:00:00Z"
    assert read(*times, timezone="Europe/Amsterdam") == [
        "2024-01-01 09:00:00.500000",
        "2024-01-01 08:00:00.123456",
        "2024-01-01 10:00:00",
    ]


def test_day_or_month_first_is_decided_for_the_whole_file():
    assert read("01/02/2024", "13/02/2024")[0] == "2024-02-01 00:00:00"
    assert read("01/02/2024", "02/13/2024")[0] == "2024-01-02 00:00:00"
    frame = pd.DataFrame({"case": [1], "activity": "a", "start": "01/02/2024", "end": "13/02/2024"})
    assert read_event_log(frame)["start"][0].month == 2


def test_an_ambiguous_order_is_never_guessed():
    with pytest.raises(InputError, match=r"line 1: '01/02/2024' can be read day first or month first.*date_order"):
        read("01/02/2024", "03/04/2024")
    with pytest.raises(InputError, match="year first"):
        read("24-01-31")
    with pytest.raises(InputError, match=r"line 2: '02/13/2024' has the month first, but '13/02/2024' on line 1"):
        read("13/02/2024", "02/13/2024")
    assert read("01/02/2024", date_order="month_first") == ["2024-01-02 00:00:00"]
    assert read("2024 day 033", time_format="%Y day %j") == ["2024-02-02 00:00:00"]


@pytest.mark.parametrize("text", ["2024-02-30", "2024-01-01 25:00", "12", "10:30", "2024-01-01 10:00 soon"])
def test_impossible_times_are_rejected(text):
    with pytest.raises(InputError, match="line 2: the row has the unreadable time"):
        read("2024-01-01", text)


def test_summer_time_gaps_and_repeats():
    assert read("2024-03-31 02:30", "2024-10-27 02:30", timezone="Europe/Berlin") == [
        "2024-03-31 01:30:00",
        "2024-10-27 00:30:00",
    ]
    frame = pd.DataFrame({"case": [1], "activity": "a", "start": "2024-10-27 02:50", "end": "2024-10-27 02:10"})
    events = read_event_log(frame, timezone="Europe/Berlin")
    assert events["end"][0] - events["start"][0] == pd.Timedelta(minutes=20)


def test_date_and_time_in_separate_columns():
    frame = pd.DataFrame(
        {"case": [1], "activity": "a", "Date": "13.02.2024", "Start time": "9:05", "End time": "17:00"}
    )
    assert read_event_log(frame).loc[0, ["start", "end"]].astype(str).tolist() == [
        "2024-02-13 09:05:00+00:00",
        "2024-02-13 17:00:00+00:00",
    ]


def test_an_empty_start_makes_an_instant_event():
    frame = pd.DataFrame({"case": 1, "activity": "a", "start": ["", "NULL", "2024-01-01"], "end": "2024-01-02"})
    events = read_event_log(frame)
    assert (events["end"] - events["start"]).dt.days.tolist() == [1, 0, 0]


@pytest.mark.parametrize("stray", ["1900-01-01", "1970-01-01", "9999-12-31 23:59:59", "0001-01-01"])
@pytest.mark.parametrize("timezone", ["UTC", "America/New_York"])
def test_one_stray_date_is_left_out(stray, timezone, caplog):
    times = [f"2024-01-{day:02}" for day in range(1, 30)]
    assert len(read(*times, stray, timezone=timezone)) == 29
    assert "line 30: the row has a stray date" in caplog.text


def test_a_long_sparse_log_has_no_stray_dates():
    assert len(read(*(f"{year}-06-01" for year in range(1990, 2024, 2)))) == 17
    assert len(read(*["2024-01-01"] * 9, "1999-01-01", keep_stray_dates=True)) == 10
