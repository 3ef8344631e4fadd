"""Every form of one small log must give the same events."""

import gzip
import io
import zipfile

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pmsd_assets.config import limits
from pmsd_assets.config.log import LogSettings
from pmsd_assets.errors import InputError
from pmsd_assets.ingest.formats.flat_xes import read_flat_traces
from pmsd_assets.ingest.formats.xes import read_any_xes
from pmsd_assets.lake.drop_parts import raw_parts
from pmsd_assets.lake.event_parts import event_parts
from pmsd_assets.lake.parts import Cache
from pmsd_assets.process.pm4py_loader import import_pm4py
from tests.support import read_event_log

CSV = """case,activity,resource,start,end
NA,Prüfen,007,2024-01-13 09:00:00,2024-01-13 09:30:00
null,"Call, again",Zoë,2024-01-14 10:00:00,2024-01-14 11:15:00
007,Prüfen,,2024-02-01 23:30:00,2024-02-02 00:30:00
"""
EXPECTED = [
    ["NA", "Prüfen", "007", "2024-01-13 09:00", "2024-01-13 09:30"],
    ["null", "Call, again", "Zoë", "2024-01-14 10:00", "2024-01-14 11:15"],
    ["007", "Prüfen", "", "2024-02-01 23:30", "2024-02-02 00:30"],
]
FRAME = pd.read_csv(io.StringIO(CSV), dtype=str, keep_default_na=False, parse_dates=["start", "end"])
FRAME = FRAME.astype({"start": "datetime64[ns]", "end": "datetime64[ns]"})
BODY = CSV.partition("\n")[2]


def listed(events):
    times = {column: events[column].dt.strftime("%Y-%m-%d %H:%M") for column in ("start", "end")}
    return events[["case", "activity", "resource"]].fillna("").assign(**times).to_numpy().tolist()


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name.replace("_", "."), text)
    return buffer.getvalue()


def workbook(**sheets):
    buffer = io.BytesIO()
    with pd.ExcelWriter(buffer, engine="openpyxl") as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name, index=False, startrow=2)
    return buffer.getvalue()


def xes(attribute='<{} key="{}" value="{}"/>', head=""):
    traces = [
        "<trace>"
        + attribute.format("string", "concept:name", row.case)
        + "".join(
            "\n<event>"
            + attribute.format("string", "concept:name", row.activity)
            + attribute.format("string", "org:resource", row.resource)
            + attribute.format("string", "lifecycle:transition", transition)
            + attribute.format("date", "time:timestamp", time.isoformat())
            + "</event>"
            for transition, time in (("start", row.start), ("complete", row.end))
        )
        + "</trace>"
        for row in FRAME.itertuples()
    ]
    return f'<?xml version="1.0" encoding="UTF-8"?>{head}\n<log xes.version="1.0">{"".join(traces)}</log>'.encode()


FORMS = {
    "plain.csv": CSV.encode(),
    "packed.csv.gz": gzip.compress(CSV.encode()),
    "packed.zip": zipped(log_csv=CSV, readme_txt="An export"),
    "tabs.tsv": FRAME.to_csv(sep="\t", index=False).encode(),
    "bom.csv": CSV.encode("utf-8-sig"),
    "utf16.csv": CSV.encode("utf-16"),
    "utf16_unmarked.csv": CSV.encode("utf-16-le"),
    "cp1252.csv": CSV.encode("cp1252"),
    "stray_byte.csv": CSV.replace("start,end", "start,end,éé").encode().replace("ë".encode(), b"\xeb"),
    "semicolons.csv": ("sep=;\n" + FRAME.to_csv(sep=";", index=False)).encode(),
    "crlf.csv": CSV.replace("\n", "\r\n").encode(),
    "titles.csv": f"Export of cases, 2024\nRows:,3,,,\n\n{CSV}\n,,,,\n   \n".encode(),
    "spaces.csv": CSV.replace(",2024", ", 2024").replace(',"', ', "').encode(),
    "header_case.csv": f" Case ID ,ACTIVITY,Resource,Start Time,End-Time\n{BODY}".encode(),
    "pm4py.csv": f"case:concept:name,concept:name,org:resource,start_timestamp,time:timestamp\n{BODY}".encode(),
    "disco.csv": f"Case ID,Activity,Resource,Start Timestamp,Complete Timestamp\n{BODY}".encode(),
    "celonis.csv": f"_CASE_KEY,ACTIVITY_EN,USER_NAME,EVENTTIME,END_TIME\n{BODY}".encode(),
    "apromore.csv": f"Case_ID,Activity,Resource,Start_Time,End_Time\n{BODY}".encode(),
    "simod.csv": FRAME.assign(enabled_time="2020-01-01")
    .rename(columns={"case": "case_id", "start": "start_time", "end": "end_time"})
    .to_csv()
    .encode(),
    "book.xlsx": workbook(Notes=pd.DataFrame({"remark": ["x"]}), Events=FRAME),
    "typed.parquet": FRAME.to_parquet(),
    "lines.jsonl": FRAME.to_json(orient="records", lines=True, date_format="iso").encode(),
    "flat.xes": xes(),
    "flat.xes.gz": gzip.compress(xes()),
    "unusual.xes": xes("<{0} value='{2}' key='{1}'><!-- <event> --><int key='nested' value='1'/></{0}>"),
    "latin.xes": xes().decode().replace("UTF-8", "ISO-8859-1").encode("latin-1"),
}


def written(tmp_path, content, name="log.csv"):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return tmp_path / name


@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_same_events(tmp_path, name):
    assert listed(read_event_log(written(tmp_path, FORMS[name], name))) == EXPECTED


def test_a_frame_and_a_pm4py_log_are_read():
    assert listed(read_event_log(FRAME)) == EXPECTED
    names = ["case:concept:name", "concept:name", "org:resource", "start_timestamp", "time:timestamp"]
    assert listed(read_event_log(import_pm4py().convert_to_event_log(FRAME.set_axis(names, axis=1)))) == EXPECTED


def test_a_guessed_code_page_is_said_and_can_be_set(tmp_path, caplog):
    path = written(tmp_path, CSV.replace("Prüfen", "Проверка заявки").replace("ë", "e").encode("cp1251"))
    assert read_event_log(path, encoding="cp1251")["activity"][0] == "Проверка заявки"
    assert not caplog.text
    assert read_event_log(path)["activity"].nunique() == 2
    assert "line 2: not UTF-8" in caplog.text


def test_drops_may_differ_overlap_and_spell_a_resource_as_a_float(tmp_path):
    written(tmp_path, "case,activity,resource,timestamp\n1,a,10861.0,2024-01-01\n1,a,10861.0,2024-01-01\n", "a.csv")
    written(tmp_path, "Case ID;Task;User;Date\n1;a;10861;2024-01-01\n1;b;10861;2024-01-02\n", "b.csv")
    events = read_event_log(tmp_path)
    assert events["activity"].tolist() == ["a", "a", "b"]
    assert set(events["resource"]) == {"10861"}


def test_attributes_are_typed_only_where_that_is_safe(tmp_path):
    text = "case;activity;timestamp;cost;zip;doubt;end \n1;a;2024-01-01;1.234,5;01234;1.234;\n2;a;2024-01-02;0,25;9;2;"
    events = read_event_log(written(tmp_path, text))
    assert events["cost"].tolist() == [1234.5, 0.25]
    assert events["zip"].tolist() == ["01234", "9"]
    assert events["doubt"].tolist() == ["1.234", "2"]
    assert read_event_log(tmp_path / "log.csv", decimal=",")["doubt"].tolist() == [1234, 2]


def test_several_candidates_are_refused_until_one_is_named(tmp_path):
    path = written(tmp_path, "order_id,ticket_id,activity,timestamp\n1,7,a,2024-01-01\n")
    with pytest.raises(InputError, match=r"'order_id', 'ticket_id' could each be the case.*log.columns.case"):
        read_event_log(path)
    assert read_event_log(path, columns={"case": "Ticket ID"})["case"].tolist() == ["7"]
    with pytest.raises(InputError, match="Did you mean 'ticket_id'"):
        read_event_log(path, columns={"case": "tiket"})


def test_dates_of_the_case_are_not_taken_for_times_of_events(tmp_path):
    rows = [f"1,a,2024-01-01,2024-03-01,2024-02-0{day} 10:00" for day in (1, 2)]
    events = read_event_log(written(tmp_path, "\n".join(["case,activity,start_date,end_date,timestamp", *rows])))
    assert events["start"].dt.day.tolist() == events["end"].dt.day.tolist() == [1, 2]


def test_a_group_stands_in_for_a_missing_resource(tmp_path):
    events = read_event_log(written(tmp_path, "case,activity,timestamp,org:group\n1,a,2024-01-01,Lab\n"))
    assert events[["resource", "org:group"]].iloc[0].tolist() == ["Lab", "Lab"]
    assert read_event_log(written(tmp_path, "case,activity,timestamp\n1,a,2024-01-01\n"))["resource"].isna().all()


def test_rejected_rows_keep_their_file_line_and_reason(tmp_path):
    rows = [
        '1,"two\nlines",r,2024-01-13 09:00,2024-01-13 10:00',
        ",a,r,2024-01-13 09:00,2024-01-13 10:00",
        "",
        "2,a,r,soon,2024-01-13 10:00",
        "3,a,r,2024-01-13 11:00,2024-01-13 10:00",
        "4,a,b,r,2024-01-13 09:00,2024-01-13 10:00",
        "5,a,r,,",
        "6,,r,2024-01-13 09:00,2024-01-13 10:00",
        "7,a,r,2024-01-1",
    ]
    settings = LogSettings(path=str(written(tmp_path, CSV + "\n".join(rows))))
    events, rejected = event_parts(raw_parts(settings, Cache()), settings, Cache())
    assert rejected.to_numpy().tolist() == [
        ["log.csv", 7, "has no case"],
        ["log.csv", 9, "has the unreadable time 'soon' in 'start'"],
        ["log.csv", 10, "ends before it starts"],
        ["log.csv", 11, "has 6 fields, but the header has 5"],
        ["log.csv", 12, "has no time"],
        ["log.csv", 13, "has no activity"],
        ["log.csv", 14, "is cut off at the end of the file"],
    ]
    assert events.rows == 4
    with pytest.raises(InputError, match=r"log.csv, line 7.*7 of 11 rows.*max_rejected_share"):
        read_event_log(settings.path)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("log.csv", b"", "empty"),
        ("log.csv", b"case,activity,timestamp\n", "empty"),
        ("log.csv", b"who,activity,timestamp\n1,a,2024-01-01\n", "no case column"),
        ("log.csv", b'case,activity,timestamp\n1,"a,2024-01-01\n2,b,2024-01-02\n', "line 2: the quoting is broken"),
        ("log.csv.gz", gzip.compress(CSV.encode())[:-20], "cannot be read"),
        ("log.parquet", b"PAR1 nonsense", "not a readable Parquet"),
        ("log.zip", zipped(a_pdf="x"), "holds no log file"),
        ("log.xlsx", workbook(A=FRAME, B=FRAME.rename(columns={"end": "status"})), "log.sheet"),
        ("log.xes", xes()[:-300], "not well-formed"),
        ("log.xes", xes().replace(b"again", b"a & b"), "line 5: is not well-formed"),
        ("log.xes", xes(head='<!DOCTYPE log [<!ENTITY e SYSTEM "secret.txt">]>'), "never expanded"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_broken_file_is_named_with_its_cause(tmp_path, name, content, message):
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        read_event_log(written(tmp_path, content, name))


@pytest.mark.parametrize(
    ("limit", "name"),
    [
        ("MAX_FILE_BYTES", "plain.csv"),
        ("MAX_DECOMPRESSED_BYTES", "packed.csv.gz"),
        ("MAX_DECOMPRESSED_BYTES", "book.xlsx"),
    ],
)
def test_sizes_past_a_limit_are_refused(tmp_path, monkeypatch, limit, name):
    monkeypatch.setattr(limits, limit, 100)
    with pytest.raises(InputError, match="limit"):
        read_event_log(written(tmp_path, FORMS[name], name))


def test_a_file_that_inflates_absurdly_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "RATIO_FLOOR_BYTES", 2**20)
    with pytest.raises(InputError, match="400 times its size"):
        read_event_log(written(tmp_path, gzip.compress(b"\n" * 2**23), "log.csv.gz"))


VALUES = st.lists(st.sampled_from(["a", " ", "é", "&amp;", "&#10;", "&quot;", ">", "'", "\t", "/>"]), max_size=3)
ATTRIBUTES = st.dictionaries(st.sampled_from(["k", "time", "a&amp;b"]), VALUES.map("".join), min_size=1)


@given(st.lists(st.tuples(ATTRIBUTES, st.lists(ATTRIBUTES, min_size=1, max_size=3)), min_size=1, max_size=3))
def test_the_fast_xes_path_agrees_with_the_xml_parser(traces):
    def attributes(own):
        return "".join(f'<string key="{key}" value="{value}" />\n' for key, value in own.items())

    body = "".join(
        f"<trace>{''.join(f'<event>{attributes(e)}</event>' for e in events)}{attributes(own)}</trace>"
        for own, events in traces
    ).encode()
    data = b"<log>" + body + b"</log>"
    pd.testing.assert_frame_equal(read_flat_traces(data, 5, 5 + len(body)), read_any_xes("log", data))
