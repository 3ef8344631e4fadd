"""Generated logs of 10 and 100 million events: python -m benchmarks.scale [ten] [hundred] [dask] [levels]."""

import argparse
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.large_logs import write_drops
from benchmarks.processes import command, package_at
from benchmarks.real_logs import print_table

RUN = "run", "drops", "--window", "1d"
WITH_LEVELS = """
name: levels
log: {path: drops}
windows: 1d
variables: {levels: [activity, organisation], organisation_column: team}
projection: {activities: [Triage, Investigate, Close]}
"""
Rows = Iterator[list[str]]


def cold(folder: Path, *run: str, **options: str) -> tuple[float, float]:
    shutil.rmtree(folder / "data_lake", ignore_errors=True)
    return command(*run or RUN, folder=str(folder), **options)


def cold_and_dropped(folder: Path, name: str, *run: str) -> tuple[float, list[list[str]]]:
    seconds, gigabytes = cold(folder, *run)
    latest = next(folder.glob("latest.*"))
    dropped = Path(shutil.copy(latest, folder / "drops"))
    again = command(*run or RUN, folder=str(folder))[0]
    dropped.unlink()
    rows = [[f"{name}, cold", f"{seconds:.0f} s, {gigabytes:.1f} GB"]]
    return seconds, [*rows, ["Then a drop of 1%", f"{again:.0f} s: {again / seconds:.0%} of that"]]


def on_dask(folder: Path) -> Rows:
    from distributed import LocalCluster

    seconds = []
    for workers in (1, 2):
        options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None, "memory_limit": 0}
        with LocalCluster(n_workers=workers, **options) as cluster:
            seconds.append(cold(folder, PMSD_DASK_SCHEDULER=cluster.scheduler_address)[0])
    yield ["On one Dask worker, and on two", f"{seconds[0]:.0f} s, {seconds[1]:.0f} s: {seconds[1] / seconds[0]:.2f}"]


def measured(parts: list[str], folder: Path, millions: int, commit: str | None) -> Rows:
    write_drops(small := folder / "small", 10)
    ours, rows = cold_and_dropped(small, "10 million events in one CSV file")
    yield from rows
    if commit:
        with package_at(commit) as old:
            theirs, gigabytes = cold(small, code=old)
        yield [f"Cold at {commit}", f"{theirs:.0f} s, {gigabytes:.1f} GB: today takes {ours / theirs:.2f} of that"]
    if {"hundred", "levels"} & set(parts):
        write_drops(large := folder / "large", millions, ".parquet", files=4)
    if "hundred" in parts:
        seconds, rows = cold_and_dropped(large, f"{millions} million events in four Parquet files")
        yield from (*rows, ["Cold, against 10 million", f"{seconds / ours:.1f} times"])
    if "levels" in parts:
        (large / "levels.yaml").write_text(WITH_LEVELS)
        yield from cold_and_dropped(large, "The same with two levels and a projection", "run", "levels.yaml")[1]
    if "dask" in parts:
        yield from on_dask(small)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["ten", "hundred", "dask", "levels"])
    parser.add_argument("--millions", type=int, default=100, help="the size of the large log")
    parser.add_argument("--against", metavar="COMMIT", help="also run ten million with that commit's code")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        table = list(measured(arguments.parts, Path(temporary), arguments.millions, arguments.against))
    print_table(["`pmsd run --window 1d`", "Measured"], table)
