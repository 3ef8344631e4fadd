"""The community's test models through `pmsd simulate`, against their right output: python -m benchmarks.models."""

import io
import logging
import re
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.real_logs import FOLDER, print_table
from pmsd_assets.errors import InputError
from pmsd_assets.sd.reading.opening import read_model, simulated

MODELS = FOLDER.parent / "models"
# A value is right within this share. The outputs have six digits, so near 0 it is that share of a column's largest.
TOLERANCE, OF_THE_LARGEST = 0.002, 1e-5


def model_files() -> list[Path]:
    return sorted(path for path in MODELS.glob("*/*") if path.suffix in (".mdl", ".xmile", ".stmx"))


def right_output(model: Path) -> pd.DataFrame:
    """A constant is written only in the first row."""
    file = next(model.parent.glob("output.*"))
    try:
        text = file.read_bytes().decode("utf-8-sig")
    except UnicodeDecodeError:
        text = file.read_bytes().decode("cp1252")
    return pd.read_csv(io.StringIO(re.sub(r"\r\n?", "\n", text)), sep="\t" if file.suffix == ".tab" else ",").ffill()


def judged(model: Path) -> tuple[str, str]:
    """`right`, `wrong` or `refused`, and the variables or the reason. Columns that the file lacks are passed over."""

    def plain(name: str) -> str:
        return re.sub(r"(\\n|[\s_])+", " ", name.strip('"').lower())

    try:
        ours = simulated(read_model(model)).rename(columns=plain)
    except InputError as error:
        return "refused", str(error).removeprefix(str(model))
    right = right_output(model).rename(columns=plain)
    if len(ours) != len(right):
        return "wrong", f"{len(ours)} rows for {len(right)}"
    shared = [name for name in right if name in ours]
    margins = {name: OF_THE_LARGEST * max(right[name].abs().max(), 1) for name in shared}
    wrong = [
        name for name in shared if not np.allclose(ours[name], right[name], TOLERANCE, margins[name], equal_nan=True)
    ]
    return ("wrong", ", ".join(wrong)) if wrong or len(shared) < 2 else ("right", "")


def main() -> None:
    logging.getLogger("pmsd").setLevel(logging.ERROR)
    results = {f"{model.parent.name}/{model.name}": judged(model) for model in model_files()}
    if faults := [[name, *result] for name, result in results.items() if result[0] != "right"]:
        print_table(["Model", "Outcome", "Why"], faults)
    outcomes = [outcome for outcome, _ in results.values()]
    print_table(["Right", "Refused", "Wrong"], [[str(outcomes.count(name)) for name in ("right", "refused", "wrong")]])


if __name__ == "__main__":
    main()
