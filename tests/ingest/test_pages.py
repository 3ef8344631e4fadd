"""The JSON pages of one export are read as the same tickets in one file."""

import json
import zipfile
from datetime import datetime, timedelta

import pandas as pd
import pytest

from pmsd_assets.config.log import LogSettings
from pmsd_assets.errors import InputError
from pmsd_assets.lake.drop_parts import raw_parts
from pmsd_assets.lake.event_parts import event_parts
from pmsd_assets.lake.parts import Cache


def ticket(number):
    """The first 48 have closed. No page alone has the ten that show what `Handed over` means, or all the dates."""
    opened = datetime(2024, 3, 1, 9) + timedelta(hours=8 * number)
    record = {"key": f"T-{number}", "created": f"{opened:%m/%d/%Y %H:%M}", "status": "Open"}
    if number < 48:
        record["status"] = "Handed over" if number % 4 == 0 else "Done"
    if number < 48 and number != 20:
        record["resolved"] = f"{opened + timedelta(hours=5):%m/%d/%Y %H:%M}"
    return record


TICKETS = [ticket(number) for number in range(60)]
PAGES = {f"page-{number + 1}.json": TICKETS[5 * number : 5 * number + 5] for number in range(12)}


def read(folder, files, **settings):
    folder.mkdir(exist_ok=True)
    for name, records in files.items():
        (folder / name).write_text(json.dumps({"issues": records}))
    log = LogSettings(path=str(folder), **settings)
    return event_parts(raw_parts(log, Cache()), log, Cache(), by_month=False)


def test_pages_in_a_folder_or_an_archive_give_the_events_of_one_file(tmp_path):
    one, _ = read(tmp_path / "one", {"all.json": TICKETS})
    assert (one.table["activity"] == "Closed").sum() == 48
    paged, _ = read(tmp_path / "pages", PAGES)
    pd.testing.assert_frame_equal(paged.table, one.table)
    assert paged.facts["rows_by_drop"] == dict.fromkeys(PAGES, 5)

    (tmp_path / "packed").mkdir()
    with zipfile.ZipFile(tmp_path / "packed" / "pages.zip", "w") as archive:
        for name in PAGES:
            archive.write(tmp_path / "pages" / name, name)
    pd.testing.assert_frame_equal(read(tmp_path / "packed", {})[0].table, one.table)


def test_a_rejected_row_names_its_own_page(tmp_path):
    faulty = [*PAGES["page-10.json"][:2], ticket(47) | {"created": "soon"}]
    _, rejected = read(tmp_path, PAGES | {"page-10.json": faulty})
    assert rejected[["file", "line"]].to_numpy().tolist() == [["page-10.json", 3]]


def test_a_warning_about_a_date_names_its_own_page_once(tmp_path, caplog):
    def dotted(key, day):
        return {"key": key, "created": f"{day}.03.2024 09:00", "resolved": f"{day}.03.2024 11:00"}

    days = {"page-1.json": ["03", "03"], "page-2.json": ["03", "04"], "page-3.json": ["05", "06"]}
    read(tmp_path, {name: [dotted(f"{name}{n}", day) for n, day in enumerate(own)] for name, own in days.items()})
    [warning] = caplog.messages
    assert warning.startswith("page-2.json, line 2: '04.03.2024 09:00' is read with the day first")


def test_dates_that_no_page_settles_are_asked_about(tmp_path):
    with pytest.raises(InputError, match=r"^page-1\.json, line 1: '03/01/2024 09:00' can be read"):
        read(tmp_path, dict(list(PAGES.items())[:4]))


def test_numbered_exports_that_repeat_each_other_stay_drops(tmp_path):
    files = {"export-1.json": TICKETS[:50], "export-2.json": TICKETS[1:]}
    assert read(tmp_path, files)[0].table["case"].nunique() == 60
    assert read(tmp_path, files, snapshots=True)[0].table["case"].nunique() == 59


def test_numbered_exports_of_different_systems_keep_their_own_columns(tmp_path):
    ours = [record | {"assignee": "Ann"} for record in TICKETS[:40]]
    theirs = [record | {"owner": "Bob"} for record in TICKETS[40:]]
    events, _ = read(tmp_path, {"desk-1.json": ours, "desk-2.json": theirs})
    assert set(events.table["resource"]) == {"Ann", "Bob"}
