import openpyxl
import pandas as pd
import pytest

from pmsd_assets.errors import InputError
from pmsd_assets.lake.export import export_table

TEXTS = ["=1+1", "007", "@x", "http://a.example", "-", "{=A1}"]
TABLE = pd.DataFrame({"=name": TEXTS, "value": [-1.5, None, 1, 2, 3, 4], "list": [["a", "b"]] * 6})
TABLE["at"] = pd.Timestamp("2024-01-01 09:00", tz="Asia/Tokyo")


def test_in_a_workbook_text_stays_text(tmp_path):
    export_table(TABLE, tmp_path / "t.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "t.xlsx").active
    assert [(cell.value, cell.data_type, cell.hyperlink) for cell in sheet["A"]] == [
        (t, "s", None) for t in ["=name", *TEXTS]
    ]
    assert [cell.value for cell in sheet[2]][1:] == [-1.5, "a, b", pd.Timestamp("2024-01-01 09:00")]
    assert sheet["B3"].value is None


def test_in_csv_a_formula_is_defused_and_a_number_is_not(tmp_path):
    export_table(TABLE, tmp_path / "t.csv")
    lines = (tmp_path / "t.csv").read_text("utf-8-sig").splitlines()
    assert [line.split(",")[0] for line in lines] == ["'=name", "'=1+1", "007", "'@x", "http://a.example", "-", "{=A1}"]
    assert lines[1].split(",")[1] == "-1.5"


def test_what_a_sheet_cannot_hold_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"Export it as \.csv"):
        export_table(pd.DataFrame({"a": ["x" * 40_000]}), tmp_path / "t.xlsx")
    assert not list(tmp_path.iterdir())


def test_a_list_of_numbers_becomes_one_cell(tmp_path):
    export_table(pd.DataFrame({"transitions": [[3, 14], [1]]}), tmp_path / "runs.csv")
    assert pd.read_csv(tmp_path / "runs.csv")["transitions"].tolist() == ["3, 14", "1"]
