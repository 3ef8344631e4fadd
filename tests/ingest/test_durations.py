import pandas as pd
import pytest

from pmsd_assets.ingest.times.durations import looks_like_spelled_durations, parse_durations, unit_in_name


def minutes(*values, unit=None, decimal=None):
    lengths = parse_durations(pd.Series(values, dtype="str"), unit, decimal)
    assert lengths.dtype == "timedelta64[us]"
    return [None if pd.isna(length) else length.total_seconds() / 60 for length in lengths]


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("Duration (min)", "min"),
        ("duration_ms", "ms"),
        ("DurationSeconds", "s"),
        ("Dauer in Stunden", "h"),
        ("Durée (j)", "d"),
        ("Hours worked", "h"),
        ("Min duration", None),
        ("Duration (h:m:s)", None),
        ("Second reviewer", None),
        ("Affects Version/s", None),
        ("Assignee(s)", None),
    ],
)
def test_units_in_headers(header, unit):
    assert unit_in_name(header) == unit


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        *((text, 90) for text in ("1:30:00", "1:30", "PT1H30M", "1h 30m", "1h30", "90 min", "1,5 Std.")),
        ("1 hour and 30 minutes", 90),
        ("2 days 03:00:00", 3060),
        ("1 day, 3:00:00", 1620),
        ("1.02:03:30", 1563.5),
    ],
)
def test_spelled_durations(text, expected):
    assert minutes(text) == [expected]
    assert looks_like_spelled_durations(pd.Series([text, None]))


def test_bare_numbers_need_a_unit_and_a_clear_decimal_mark():
    assert minutes("90") == [None]
    assert not looks_like_spelled_durations(pd.Series(["90"]))
    assert minutes("1:30", "0", "1,500", "2.5", unit="min") == [1.5, 0, 1500, 2.5]
    assert minutes("1,500", unit="min") == [None]
    assert minutes("1,500", unit="min", decimal=",") == [1.5]


def test_what_is_no_duration():
    assert minutes(None, "", "-5", "-1 days +23:00:00", "P1M", "soon", "1e99", unit="h") == [None] * 7
    assert minutes() == []
