"""What the form of an export costs, against the same tickets in their plainest form: python -m benchmarks.reading."""

import json
import logging
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.real_logs import print_table
from pmsd_assets.config.log import LogSettings
from pmsd_assets.errors import logger
from pmsd_assets.ingest.reading import read_raw_log
from pmsd_assets.lake.event_parts import read_event_log

CSV_TICKETS = 200_000
PAGES = 30
# Jira and GitHub give 100 tickets a page, and Zendesk 1,000.
PAGE_SIZES = (100, 1_000)
ROUNDS = 5
DESCRIPTION = "The printer on the second floor jams, and nobody can print. Please have a look."

Reader = Callable[[LogSettings], object]


def tickets(count: int) -> pd.DataFrame:
    """A year of tickets. Those that would close after its end are open."""
    random = np.random.default_rng(0)
    first_day = pd.Timestamp("2024-01-01")
    created = first_day + pd.to_timedelta(np.sort(random.uniform(0, 365, count)), "D")
    resolved = created + pd.to_timedelta(random.exponential(5, count), "D")
    is_done = resolved < created.max()
    return pd.DataFrame(
        {
            "key": [f"DESK-{number}" for number in range(count)],
            "created": created.strftime("%Y-%m-%dT%H:%M:%S"),
            "resolved": resolved.where(is_done).strftime("%Y-%m-%dT%H:%M:%S"),
            "status": np.where(is_done, "Done", "Open"),
            "priority": random.choice(["Low", "Normal", "High"], count),
            "assignee": random.choice(["Ana", "Ben", "Chen", "Dara"], count),
            "description": DESCRIPTION,
        }
    )


def ratio(read: Reader, path: Path, plain: Path) -> str:
    """The time for one path over that for the plain one. They are read in turns, and each one's best round counts."""
    seconds: dict[Path, list[float]] = {path: [], plain: []}
    for _ in range(ROUNDS):
        for own, rounds in seconds.items():
            began = time.perf_counter()
            read(LogSettings(path=str(own)))
            rounds.append(time.perf_counter() - began)
    return f"{min(seconds[path]) / min(seconds[plain]):.1f}"


def compared(title: str, path: Path, plain: Path) -> list[str]:
    return [title, ratio(read_raw_log, path, plain), ratio(read_event_log, path, plain)]


def csv_rows(folder: Path) -> list[list[str]]:
    text = tickets(CSV_TICKETS).to_csv(index=False)
    plain = folder / "plain.csv"
    plain.write_text(text)
    forms = {
        "one quoted line break": text.replace(". Please", ".\nPlease", 1),
        "a quoted line break in every row": text.replace(". Please", ".\nPlease"),
        "a footer": f"{text}Total,{CSV_TICKETS}\n",
    }
    rows = []
    for title, content in forms.items():
        path = folder / "other.csv"
        path.write_text(content)
        rows.append(compared(f"CSV of {CSV_TICKETS:,} tickets with {title}, against none", path, plain))
    return rows


def pages_row(folder: Path, page_size: int) -> list[str]:
    records = json.loads(tickets(PAGES * page_size).to_json(orient="records"))
    plain = folder / "all.json"
    plain.write_text(json.dumps({"issues": records}))
    pages = folder / f"pages of {page_size}"
    pages.mkdir()
    for number in range(PAGES):
        own = records[number * page_size : (number + 1) * page_size]
        (pages / f"page-{number + 1}.json").write_text(json.dumps({"issues": own}))
    return compared(f"{PAGES} JSON pages of {page_size:,} tickets, against one file", pages, plain)


def main() -> None:
    logger.setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        rows = csv_rows(folder) + [pages_row(folder, size) for size in PAGE_SIZES]
    print_table(["Export", "Time to the raw log, as a ratio", "Time to the event log, as a ratio"], rows)


if __name__ == "__main__":
    main()
