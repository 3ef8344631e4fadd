"""Tables for spreadsheets, in which text stays text."""

from pathlib import Path

import pandas as pd

from pmsd_assets.errors import InputError
from pmsd_assets.lake.atomic_writes import replacing

# The limits of an Excel sheet. The header takes one more row.
_MOST_ROWS = 1_048_575
_MOST_COLUMNS = 16_384
_LONGEST_TEXT = 32_767
_LIKE_A_FORMULA = r"^(\s*[=+\-@]|[\t\r])"


def export_table(table: pd.DataFrame, path: Path) -> None:
    if path.suffix.lower() not in (".csv", ".xlsx"):
        raise InputError(str(path), "is neither CSV nor a workbook", "End its name in .csv or .xlsx.")
    with replacing(path) as draft:
        if path.suffix.lower() == ".csv":
            # The mark makes Excel read it as UTF-8.
            draft.write_bytes(csv_text(table).encode("utf-8-sig"))
        else:
            _write_workbook(_flat(table), draft, str(path))


def csv_text(table: pd.DataFrame) -> str:
    """A spreadsheet would run text that begins like a formula, so that gets an apostrophe. A lone sign is safe."""

    def guarded(text: pd.Series) -> pd.Series:
        return text.mask(text.str.match(_LIKE_A_FORMULA) & ~text.isin(["+", "-"]), "'" + text)

    table = _flat(table)
    table = table.assign(**{name: guarded(table[name]) for name in table.select_dtypes("str")})
    header = guarded(pd.Series(table.columns, dtype="str")).tolist()
    return str(table.to_csv(index=False, header=header, float_format="%.12g", lineterminator="\n"))


def _flat(table: pd.DataFrame) -> pd.DataFrame:
    lists = [name for name in table if table[name].dtype == object]
    joined = {name: table[name].map(lambda items: ", ".join(map(str, items)), na_action="ignore") for name in lists}
    return table.assign(**{name: column.astype("str") for name, column in joined.items()})


def _write_workbook(table: pd.DataFrame, draft: Path, place: str) -> None:
    from xlsxwriter import Workbook

    longest = max((table[name].str.len().max() for name in table.select_dtypes("str")), default=0)
    if len(table) > _MOST_ROWS or table.shape[1] > _MOST_COLUMNS or longest > _LONGEST_TEXT:
        raise InputError(place, "the table, or a text in it, is larger than a sheet can hold", "Export it as .csv.")
    options = {"strings_to_formulas": False, "strings_to_urls": False, "nan_inf_to_errors": True}
    with Workbook(draft, options | {"constant_memory": True, "remove_timezone": True}) as workbook:
        sheet = workbook.add_worksheet()
        moment = workbook.add_format({"num_format": "yyyy-mm-dd hh:mm:ss"})
        sheet.freeze_panes(1, 0)
        sheet.set_column(0, table.shape[1] - 1, 20)
        cells = table.astype(object).where(table.notna(), None).itertuples(index=False)
        for row, values in enumerate([table.columns, *cells]):
            for column, value in enumerate(values):
                if isinstance(value, str):
                    sheet.write_string(row, column, value)
                elif value is not None:
                    sheet.write(row, column, value, moment if isinstance(value, pd.Timestamp) else None)
