from datetime import date, datetime, timedelta

import pandas as pd
import pytest
from babel.dates import format_date
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from pmsd_assets.config.log import FileSettings
from pmsd_assets.errors import InputError
from pmsd_assets.ingest.times import recognition
from pmsd_assets.ingest.times.parsing import parse_times, rough_times, time_text


def column(*values):
    return pd.Series(values, dtype="str")


def read(*values, clocks=None, timezone="UTC", **options):
    rows = pd.DataFrame({"date": column(*values)} | ({"clock": column(*clocks)} if clocks else {}))
    texts = {"at": time_text(rows, tuple(rows))}
    lines = pd.Series(rows.index + 2)
    times = parse_times("f.csv", texts, lines, FileSettings(path="f.csv", **options), timezone)["at"]
    return [str(time) for time in times.dt.tz_convert(None)]


@pytest.mark.parametrize(
    "text",
    [
        "15-Jan-24 02.15.00.000000 PM EUROPE/BERLIN",
        "2024-01-15T14:15[Europe/Berlin]",
        "2024-01-15T14:15+01:00[Europe/Berlin]",
        "2024-01-15 08:15 America/New_York",
        "2024-01-15 07:15 America/El_Salvador",
        "2024-01-15 14:15 Etc/GMT-1",
        "2024-01-15 14:15:00 +0100 CET",
        "15.01.2024 14:15 Uhr MEZ",
        "1/15/2024 5:15 a.m. (PST)",
        "2024-01-15 23:15 AEST",
        "Mon Jan 15 14:15:00 CET 2024",
        "Mon Jan 15 13:15:00 +0000 2024",
        "Mon Jan 15 13:15:00 2024",
        "Mon Jan 15 2024 14:15:00 GMT+0100 (Central European Standard Time)",
        "Mon, 15 Jan 2024 08:15:00 -0500 (EST)",
        "15/Jan/2024:14:15:00 +0100",
        "Jan 15, 2024 @ 13:15:00.000",
        "January 15th, 2024 at 1:15\u202fPM",
        "Montag, 15. Januar 2024 um 13:15 Uhr",
        "lundi 15 janvier 2024 à 13h15",
        "15 de enero de 2024 a las 1:15 p. m.",
        "15 stycznia 2024 r. 13:15",
        "15 января 2024 г., 13:15",
        "2024. jan. 15. 13:15",
        "1:15 PM, Jan 15, 2024",
        "13:15 15.01.2024",
        "15/Jan/24 1:15 PM",
        "/Date(1705324500000+0100)/",
        "15JAN2024:13:15:00",
        "2024年1月15日 13時15分",
        "2024年1月15日(月) 午後1:15",
        "2024. 1. 15. 오후 1:15:00",
        "2024-01-15-13.15.00.000000",
        "20240115 13:15",
        "20240115131500000",
        "20240115131500.0Z",
        "15012024 1315",
    ],
)
def test_spellings(text):
    assert read(text) == ["2024-01-15 13:15:00"]
    assert recognition.looks_like_times(column(None, "NULL", text))


@pytest.mark.parametrize("text", ["Jan 15 13:15:00", "Order 2024-01-15", "2024-01-15 done", "201201"])
def test_what_is_no_whole_time_is_unreadable(text):
    assert read(text) == ["NaT"]


def test_an_hour_alone():
    assert read("Jan 15, 2024 1 PM", "Jan 15, 2024 12am") == ["2024-01-15 13:00:00", "2024-01-15 00:00:00"]


@pytest.mark.parametrize("language", ["de", "fr", "es", "pt", "it", "nl", "pl", "cs", "hr", "fi", "tr", "ru", "el"])
@pytest.mark.parametrize("pattern", ["EEEE, d MMMM y", "d MMM y", "d LLLL y"])
def test_every_month_of_a_language(language, pattern):
    days = [date(2024, month, 15) for month in range(1, 13)]
    assert read(*(format_date(day, pattern, language).upper() for day in days)) == [f"{day} 00:00:00" for day in days]


def test_a_month_that_differs_by_language():
    with pytest.raises(InputError, match=r"f.csv, line 2: '5 listopada 2024' can lie in month 10 or 11.*language"):
        read("5 listopada 2024")
    assert read("5 listopada 2024", "5 grudnia 2024")[0] == "2024-11-05 00:00:00"
    assert read("5 mei 2024") == ["2024-05-05 00:00:00"]
    assert read("5 listopada 2024", language="hr") == ["2024-10-05 00:00:00"]


def test_an_ambiguous_zone():
    text = "2024-01-15 13:15 IST"
    with pytest.raises(InputError, match=r"line 2: '2024-01-15 13:15 IST' can be in Asia/Kolkata.*zones"):
        read(text)
    for options in ({"timezone": "Asia/Kolkata"}, {"zones": {"IST": "+05:30"}}, {"zones": {"ist": "Asia/Kolkata"}}):
        assert read(text, **options) == ["2024-01-15 07:45:00"]
    assert read("2024-01-15 13:15 CST", "2024-07-15 13:15 CDT") == ["2024-01-15 19:15:00", "2024-07-15 18:15:00"]
    assert read("2024-07-15 13:15 BST", "2024-01-15 13:15 GMT")[0] == "2024-07-15 12:15:00"
    with pytest.raises(InputError, match="zones"):
        read("2024-01-15 13:15 BST", "2024-01-15 13:15 GMT")
    with pytest.raises(ValueError, match="not a region"):
        FileSettings(path="f", zones={"IST": 330})


def test_a_winter_abbreviation_in_summer_is_a_fixed_offset(caplog):
    assert read("2024-07-15 13:15 CET") == ["2024-07-15 12:15:00"]
    assert "lies in summer" in caplog.text


@pytest.mark.parametrize(
    "spelling", ["%y-%m-%d", "%y/%m/%d", "%y.%m.%d", "%y%m%d", "%y-%b-%d", "%d-%m-%y", "%d%m%y", "%m%d%y", "%d-%b-%y"]
)
def test_a_short_year_stands_where_it_keeps_the_log_together(spelling):
    days = pd.date_range("2024-01-15", periods=30)
    assert read(*days.strftime(spelling)) == [f"{day}" for day in days]


def test_thin_evidence_for_a_leading_year_is_asked_about():
    with pytest.raises(InputError, match=r"day first or year first.*date_order"):
        read("24/01/15", "24/01/16")
    assert read("24-Jan-15", date_order="year_first") == ["2024-01-15 00:00:00"]


def test_a_monthly_series_or_a_slip_does_not_move_the_year():
    months = pd.date_range("2005-01-01", "2024-12-01", freq="MS")
    assert read(*months.strftime("%d.%m.%y")) == [f"{month}" for month in months]
    assert read("13/02/24", "31/02/24") == ["2024-02-13 00:00:00", "NaT"]


@pytest.mark.parametrize("day", ["20240115", "45306", "45306.0", "2024-01-15T00:00:00", "1/15/2024 12:00:00 AM"])
@pytest.mark.parametrize(
    "clocks",
    [
        ("131500", "93000", "1500"),
        ("1315.0", "930.0", "15.0"),
        ("0.552083333", "0,395833333", "1.0416667E-2"),
        ("1899-12-30T13:15:00", "9:30 AM", "0:15"),
        ("13.15", "9.30", "0.15"),
    ],
)
def test_two_columns(day, clocks):
    expected = [f"2024-01-15 {clock}:00" for clock in ("13:15", "09:30", "00:15", "00:00")]
    assert read(*[day] * 4, None, clocks=[*clocks, "", None]) == [*expected, "NaT"]


def test_a_declared_format_still_fits_digits_in_two_columns():
    assert read("20240115", clocks=["131500"], time_format="%Y%m%d %H%M%S") == ["2024-01-15 13:15:00"]


def test_texts_that_mean_no_time():
    blanks = column("0000-00-00", "00000000", "00.00.0000 00:00", "0", "NULL", "(null)", "--", "-infinity", " ", None)
    assert time_text(pd.DataFrame({"at": blanks}), ("at",)).isna().all()
    assert read(*blanks) == read(*blanks, clocks=list(blanks)) == ["NaT"] * len(blanks)


def test_rough_times_take_the_likeliest_reading(caplog):
    texts = {"a": column("01.02.2024 05:30 IST"), "b": column("1105324500"), "c": column(None)}
    times = rough_times(texts, FileSettings(path="f", time_format="%Q"))
    assert [str(time[0]) for time in times.values()] == [
        "2024-02-01 00:00:00+00:00",
        "2005-01-10 02:35:00+00:00",
        "NaT",
    ]
    assert not caplog.text


@pytest.mark.parametrize(
    ("values", "kinds"),
    [
        (["20240115", "99991231"], {"times"}),
        (["1705324500", "0"], {"numbered_times"}),
        (["45306.55"], {"numbered_times"}),
        (["13:15", "1:15 PM", "1899-12-30T13:15:00"], {"clocks"}),
        (["131500", "93000", "0"], {"digit_clocks"}),
        (["0.552083333", "0.5"], {"digit_clocks"}),
        (["2.9.2", "3.10.12"], set()),
        (["3.10.12"], set()),
        (["555-12-3456", "030 12 3456", "+49 30 123456"], set()),
        (["2024-01-15 called the customer"], set()),
        (["T-1001", "13404344"], set()),
        (["12.50", "7.99"], set()),
        ([None, "NULL"], set()),
        ([], set()),
    ],
)
def test_recognition(values, kinds):
    every_kind = ("times", "numbered_times", "clocks", "digit_clocks")
    assert {kind for kind in every_kind if getattr(recognition, f"looks_like_{kind}")(column(*values))} == kinds


@pytest.mark.parametrize("timezone", ["UTC", "Pacific/Auckland", "America/Los_Angeles"])
def test_placeholders(timezone):
    far = ["9999-12-31 23:59:59", "2999-12-31", "4712-12-31", "2099-12-31", "0001-01-01", "1753-01-01", "1899-12-30"]
    text = column(*far, "1970-01-01", "253402300799", "2024-01-15", "2150-06-01", None)
    times = parse_times("f", {"end": text}, pd.Series(text.index), FileSettings(path="f"), timezone)["end"]
    assert recognition.is_placeholder(times).tolist() == [True] * 9 + [False] * 3


def test_a_log_that_begins_in_1970_has_no_placeholders():
    assert not recognition.is_placeholder(pd.Series(pd.date_range("1970-01-01", periods=9, tz="UTC"))).any()


@seed(13)
@settings(max_examples=40, deadline=None)
@given(
    st.lists(st.datetimes(datetime(1990, 1, 1), datetime(2060, 1, 1)), min_size=1, max_size=5),
    st.sampled_from(
        [
            ("%a %b %d %H:%M:%S JST %Y", 9),
            ("%I:%M:%S %p on %A, %B %d, %Y", 0),
            ("%d%b%Y:%H:%M:%S -0330", -3.5),
            ("%Y%m%dT%H%M%S", 0),
            ("%Y年%m月%d日 %H时%M分%S秒", 0),
        ]
    ),
)
def test_round_trip(times, spelling):
    pattern, hours = spelling
    texts = [(time + timedelta(hours=hours)).strftime(pattern) for time in times]
    assert read(*texts) == [str(time.replace(microsecond=0)) for time in times]
