"""Generated logs of 1 and 10 million events: cold, after a drop of 1%, and unchanged. python -m benchmarks.scale"""

import multiprocessing
import tempfile
from pathlib import Path

import pyarrow as pa
import pyarrow.csv

from benchmarks.real_logs import print_table
from benchmarks.speed import command
from pmsd_assets.process.generator import SupportDesk, support_desk_log


def write_drops(folder: Path, millions: int) -> None:
    """A year as one CSV file, and beside its folder the latest 1% of the events as another."""
    desk = SupportDesk(tickets_a_day=1072 * millions, front_staff=110 * millions, specialists=150 * millions)
    log = pa.Table.from_pandas(support_desk_log(desk, 0).astype({"start": "datetime64[s]", "end": "datetime64[s]"}))
    (folder / "drops").mkdir()
    for path, rows in (("drops/year.csv", log[: millions * 10**6]), ("latest.csv", log[millions * 10**6 :])):
        pyarrow.csv.write_csv(rows, folder / path, pyarrow.csv.WriteOptions(quoting_style="none"))


def measured(millions: int) -> list[tuple[float, float]]:
    with tempfile.TemporaryDirectory() as folder:
        # A child's peak memory starts at its parent's, so the log is made elsewhere.
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            pool.apply(write_drops, (Path(folder), millions))
        run = "run", "drops", "--window", "1d"
        cold = command(*run, folder=folder)
        Path(folder, "latest.csv").rename(Path(folder, "drops/latest.csv"))
        return [cold, command(*run, folder=folder), command(*run, folder=folder)]


if __name__ == "__main__":
    (small, *_), (cold, dropped, same) = measured(1), measured(10)
    growth = f"{cold[0] / small[0]:.1f} times the time, {cold[1] / small[1]:.1f} times the memory"
    rows = [
        ["1 million events, cold", "{:.0f} s, {:.1f} GB".format(*small)],
        ["10 million events, cold", "{:.0f} s, {:.1f} GB".format(*cold)],
        ["From 1 to 10 million", growth],
        ["A new drop of 1%", f"{dropped[0]:.0f} s: {dropped[0] / cold[0]:.0%} of the cold run"],
        ["Nothing changed", f"{same[0]:.1f} s"],
    ]
    print_table(["`pmsd run --window 1d`", "Measured"], rows)
