"""The formats in which services and trackers export, and what lies around their tables."""

import csv
import io
import json
import logging
import sqlite3
import zipfile
from contextlib import closing

import pandas as pd
import pytest

from pmsd_assets.config import limits
from pmsd_assets.config.log import LogSettings
from pmsd_assets.errors import InputError
from pmsd_assets.ingest.formats.table import FILE, LINE, PROBLEM, PROVENANCE
from pmsd_assets.ingest.reading import read_tables
from pmsd_assets.ingest.values import decimal_mark

KNOWN = {"case", "activity", "time", "id", "created", "closed", "status", "task", "user"}
HEADER = ["case", "activity", "time"]
ROWS = [["1", "Prüfen", "2024-01-13 09:00"], ["2", "A & B", "2024-01-14 10:00"]]
CSV = "".join(",".join(row) + "\n" for row in [HEADER, *ROWS])
RECORDS = [dict(zip(HEADER, row, strict=True)) for row in ROWS]


def read_path(path, **settings):
    return read_tables(LogSettings(path=str(path), **settings), lambda cell: cell.strip().lower() in KNOWN)


@pytest.fixture
def read(tmp_path):
    def read(content, name="log.txt", **settings):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_path(tmp_path / name, **settings)

    return read


def cells(table):
    data = table.drop(columns=list(PROVENANCE))
    return [list(data), *data.fillna("").to_numpy().tolist()]


def html_table(rows):
    return "<table>" + "".join("<tr>" + "".join(f"<td>{cell}" for cell in row) for row in rows) + "</table>"


def spreadsheet(rows):
    body = "".join("<Row>" + "".join(f"<Cell><Data>{c}</Data></Cell>" for c in row) + "</Row>" for row in rows)
    sheet = f'<Worksheet ss:Name="A"><Table>{body.replace("&", "&amp;")}</Table></Worksheet>'
    return f'<?xml version="1.0"?>\n<?mso-application progid="Excel.Sheet"?>\n<Workbook>{sheet}</Workbook>'


def xlsx(rows):
    buffer = io.BytesIO()
    pd.DataFrame(map(pd.Series, rows)).to_excel(buffer, header=False, index=False)
    return buffer.getvalue()


def ods(rows):
    cell = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
    body = "".join(f"<table:table-row>{''.join(map(cell.format, row))}</table:table-row>" for row in rows)
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="A">{body.replace("&", "&amp;")}</table:table>')
    return buffer.getvalue()


def delimited(rows):
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue()


FORMS = {
    "array": json.dumps(RECORDS),
    "pretty": json.dumps(RECORDS, indent=1).encode("utf-16"),
    "keyed": json.dumps({"total": 45000, "at": "2024-02-01", "names": [{"id": "x"}], "issues": RECORDS}),
    "odata": json.dumps({"d": {"results": RECORDS}}, indent=2),
    "hits": json.dumps({"hits": {"hits": [{"_index": "i", "_source": record} for record in RECORDS]}}),
    "edges": json.dumps({"data": {"repo": {"issues": {"edges": [{"cursor": "c", "node": r} for r in RECORDS]}}}}),
    "array pages": "".join(json.dumps([record]) for record in RECORDS),
    "keyed pages": "\n".join(json.dumps({"end_time": 1705000000, "tickets": [record]}) for record in RECORDS),
    "listed pages": json.dumps([{"items": [record]} for record in RECORDS]),
    "pretty objects": "\n".join(json.dumps(record, indent=1) for record in RECORDS),
    "html": html_table([HEADER, *ROWS]),
    "html pages": "".join(f"<html><body>{html_table([HEADER, row])}</body></html>" for row in ROWS),
    "html layout": "<!DOCTYPE html>" + html_table([["Menu", "Help"], [html_table([HEADER, *ROWS])]]),
    "html charset": ('<meta charset="cp850">' + html_table([HEADER, *ROWS])).encode("cp850"),
    "jira": "<html>" + html_table([["2 issues"]]) + html_table([HEADER, *ROWS]) + html_table([["Generated at noon"]]),
    "spreadsheet": spreadsheet([["Report"], HEADER, *ROWS]),
    "ods": ods([HEADER, *ROWS]),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_table(read, form):
    assert cells(read(FORMS[form])) == [HEADER, *ROWS]


def test_json_records_have_their_line_or_number_and_nested_fields(read):
    records = [{"id": 1, "fields": {"note": '"}{', "cost": 1.5}}, {"id": 2, "fields": {"note": "\ud83d"}}]
    table = read(json.dumps({"issues": records}, indent=1))
    assert cells(table) == [["id", "fields.note", "fields.cost"], ["1", '"}{', "1.5"], ["2", "?", ""]]
    assert table[LINE].tolist() == [3, 10]
    assert read(json.dumps(records))[LINE].tolist() == [1, 2]
    assert [decimal_mark(name, ",") for name in ("a.JSON.gz", "a.ods", "a.html")] == [".", ".", ","]


@pytest.mark.parametrize("write", [json.dumps, lambda records: "\n".join(map(json.dumps, records))])
def test_a_tickets_comments_are_not_the_table(read, write):
    tickets = [{"id": n, "created": "2024-01-01", "comments": RECORDS} for n in (7, 8)]
    assert read(write(tickets))["id"].tolist() == ["7", "8"]


def test_rival_arrays_and_tables_are_refused_until_one_is_named(read):
    other = [["id", "status", "created"], ["9", "x", "2024-01-01"]]
    page = html_table(other) + html_table([HEADER, *ROWS])
    for content, sheet in ((json.dumps({"a": RECORDS[:1], "b": RECORDS}), "b"), (page, "2")):
        with pytest.raises(InputError, match=r"log\.sheet"):
            read(content)
        assert cells(read(content, sheet=sheet)) == [HEADER, *ROWS]


def test_html_cells_may_span_break_and_hold_tables(read):
    page = f"""<table><tfoot><tr><td colspan=2>Total<td>2</tfoot><thead><tr><th colspan=4>Report
    <tr><th rowspan=2>case<th colspan=2>What<th rowspan=2>note<tr><th>activity<th>time</thead><tbody>
    <tr><td rowspan=2>1<td>a<br>b&nbsp;&eacute;<td>2024-01-13<td>{html_table([HEADER, ROWS[0]])}
    <tr><td><b>c</b>d<script>x</script><td>2024-01-14<td></table>"""
    assert cells(read(page)) == [
        [*HEADER, "note"],
        ["1", "a b é", "2024-01-13", "case activity time 1 Prüfen 2024-01-13 09:00"],
        ["1", "cd", "2024-01-14", ""],
    ]


def test_a_spreadsheet_skips_cells_by_index(read):
    row = '<Row ss:Index="4"><Cell><Data>1</Data><Comment><Data>x</Data></Comment></Cell><Cell ss:Index="3"><Data>5'
    table = read(spreadsheet([HEADER]).replace("</Table>", row + "</Data></Cell></Row></Table>"))
    assert (cells(table)[1], table[LINE][0]) == (["1", "", "5"], 4)


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("log", ["a.csv", "a.txt"])
def test_metadata_and_pages_beside_logs_are_skipped(tmp_path, caplog, packed, log):
    logs = {log: CSV, "b.json": json.dumps(RECORDS), "c.xls": FORMS["html"]}
    strays = {
        "broken.json": '{"a": 1,}',
        "index.html": "<html><p>Hello</html>",
        "manifest.json": json.dumps({"files": [{"id": 1, "created": "2024-01-01", "status": "done"}]}),
        "meta.json": '{"rows": 2}',
    }
    with zipfile.ZipFile(tmp_path / "_all.zip", "w") as archive:
        for name, text in (logs | strays).items():
            archive.writestr(name, text)
            (tmp_path / name).write_text(text, "utf-8")
    table = read_path(tmp_path / "_all.zip" if packed else tmp_path)
    assert [name.rpartition("/")[2] for name in table[FILE].unique()] == list(logs)
    assert all(f"{name}: skipped" in caplog.text for name in strays)


def test_a_broken_page_among_json_pages_is_refused(tmp_path):
    (tmp_path / "1.json").write_text(json.dumps(RECORDS))
    (tmp_path / "2.json").write_text(json.dumps(RECORDS)[:-9])
    with pytest.raises(InputError, match=r"2.json, line 1: is not valid JSON"):
        read_path(tmp_path)


def database(script):
    with closing(sqlite3.connect(":memory:")) as connection:
        connection.executescript(script)
        return connection.serialize()


@pytest.mark.parametrize(
    "content",
    [
        '{"ocel:events": {}, "ocel:objects": {"o1": {"ocel:type": "order"}}}',
        '{"objectTypes": [{"name": "order"}],\n"events": [], "objects": []}',
        '<log><events/><objects><object><string key="type" value="order"/></object></objects></log>',
        '<log><object-types><object-type name="order"/></object-types></log>',
        "ocel:eid,ocel:activity,ocel:timestamp,ocel:type:order\n1,a,2024-01-01,['o1']\n",
        database("CREATE TABLE event_object(a); CREATE TABLE object_map_type AS SELECT 'order' AS ocel_type"),
    ],
    ids=range(6),
)
def test_ocel_is_named_with_the_way_to_flatten_it(read, content):
    with pytest.raises(InputError, match=r"OCEL.*\('order'\).*pm4py.ocel_flattening"):
        read(content)


def test_flattened_ocel_is_read(read):
    assert len(read("ocel:eid,ocel:activity,time,case:concept:name\n1,a,2024-01-01,o1\n")) == 1


SALESFORCE = ["My cases", "Copyright (c) 2000-2024 salesforce.com, inc.", "Generated By:  Al  1/2/2024", "Acme"]


@pytest.mark.parametrize("write", [delimited, html_table, spreadsheet, xlsx])
@pytest.mark.parametrize(
    "footer",
    [
        [["Total", "12", ""]],
        [["", "Summe:", "1.234,5"], ["Grand Totals (2 records)"]],
        [[], ["(2 rows affected)"], ["Completion time: 2024-01-15T10:00"]],
        [["Generated at", "2024-01-15"]],
        [[], *([line] for line in SALESFORCE)],
    ],
)
def test_a_footer_is_no_data(read, caplog, write, footer):
    caplog.set_level(logging.INFO)
    table = read(write([HEADER, *ROWS, *footer]))
    assert cells(table) == [HEADER, *ROWS]
    assert table[PROBLEM].isna().all()
    assert "footer" in caplog.text


@pytest.mark.parametrize(
    "rows",
    [
        "Total,12,2024-01-15",
        "Total,Approve,",
        "Total,7,1705000000",
        "3,Total,",
        "Total,7,2024-01-15\nTotal,8,",
        "Generated by a bot,a,2024-01-15",
        "3,,",
    ],
)
def test_a_real_last_row_stays(read, rows):
    assert len(read(CSV + rows + "\n")) == len(ROWS) + len(rows.splitlines())


@pytest.mark.parametrize("title", ["", "Bericht\n\n", "Status,Closed\n"])
@pytest.mark.parametrize(
    "rows",
    [
        "1,Task,Closed,13/Jan/24 9:00 AM\n2,Task,User,14/Jan/24 9:00 AM",
        "A,Bug,Open,2024-01-13\nB,Task,Closed,",
        "A,Bug,Open,1705000000\nB,Task,Closed,n/a",
        'A,"see\n|Task|Closed|User|\nthis",Open,2024-01-13',
    ],
)
def test_data_never_beats_the_header(read, title, rows):
    assert cells(read(f"{title}Nr,Art,Lage,Wann\n{rows}\n"))[0] == ["Nr", "Art", "Lage", "Wann"]


def test_a_table_of_facts_above_the_header_is_passed(read):
    assert cells(read("Report,Owner,Day\nCases,Al,2024-02-01\n" + CSV)) == [HEADER, *ROWS]


def test_jira_repeats_names_and_has_long_fields(read):
    text = 'A "log",\n' * 40_000
    table = read(delimited([["id", "Labels", "Labels", "Description"], ["1", "a", "b", text], ["2", "", "c", "x"]]))
    assert cells(table) == [["id", "Labels", "Labels (2)", "Description"], ["1", "a", "b", text], ["2", "", "c", "x"]]
    assert table[LINE].tolist() == [2, 40_003]


def xes(names, declaration="", quote='"', key="concept:name"):
    event = '<event><string key="concept:name" value="a"/></event>'
    named = [f'<string key="{key}" value="{name}"/>' if name else "" for name in names]
    traces = "".join(f"<trace>{name}{event}{event}</trace>" for name in named)
    return f"{declaration}<log>{traces}</log>".replace('"', quote)


@pytest.mark.parametrize("quote", ['"', "'"], ids=["fast path", "parser"])
def test_each_trace_is_a_case(read, caplog, quote):
    cases = read(xes(["A", "A ", None, "A (2)", "A"], quote=quote), "l.xes")["case:concept:name"]
    assert cases.tolist()[::2] == cases.tolist()[1::2] == ["A", "A (3)", "l.xes trace 3", "A (2)", "A (4)"]
    assert len(caplog.records) == 1
    assert read(xes([None, None], quote=quote))["case:concept:name"].nunique() == 2
    assert "case:concept:name" not in read(xes(["1", "2"], quote=quote, key="id"))


@pytest.mark.parametrize(
    ("encoding", "text"), [("Shift_JIS", "受付"), ("koi8-r", "Заявка"), ("latin1", "Åse"), ("UTF-16BE", "受付")]
)
def test_a_declared_encoding_holds(read, caplog, encoding, text):
    content = xes([text], f'<?xml version="1.0" encoding="{encoding}"?>').encode(encoding)
    assert read(content)["case:concept:name"][0] == text
    assert not caplog.text


def as_json(rows):
    return json.dumps([dict(zip(*rows, strict=True))])


def as_xes(rows):
    attributes = "".join(f'<string key="{key}" value="1"/>' for key in rows[0])
    return f"<log><trace><event>{attributes}</event></trace></log>"


@pytest.mark.parametrize("write", [delimited, html_table, spreadsheet, xlsx, as_json, as_xes])
def test_too_many_columns_are_refused(read, write):
    with pytest.raises(InputError, match=r"log.txt: has 2,001 columns, more than the limit of 2,000"):
        read(write([[f"c{n}" for n in range(2001)], ["1"] * 2001]))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CSV + f"3,{'x' * (limits.MAX_FIELD_CHARACTERS + 1)},2024-01-01\n", "line 4: a field is longer"),
        (CSV + '3,"a\n' + "x\n" * limits.MAX_FIELD_CHARACTERS, "line 4: the quoting is broken"),
        ('[\n{"a": 1},\n{"a" 2}]', "line 3: is not valid JSON"),
        ('{"a":' * 5000 + "1" + "}" * 5000, "nested too deeply"),
        ('{"error": "no access"}', "without an array"),
        ('{"issues": []}', "empty"),
        (FORMS["html"][:-20], "cut off"),
    ],
    ids=range(7),
)
def test_bad_input_is_named_with_its_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)
