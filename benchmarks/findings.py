"""How often findings are false alarms, and how often a planted fault is found: `python -m benchmarks.findings`.

Each real table of cases is cut at past days, as a whole export of that day would have it. Any finding on such an
export counts as a false alarm. Then each fault is planted in the same exports.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.real_logs import FOLDER
from pmsd_assets.config.study_files import study_of_log
from pmsd_assets.errors import InputError, logger
from pmsd_assets.lake.clean_parts import read_log

CUTS, PLANTED_CUTS = 12, 3
_QUARTER = pd.Timedelta(weeks=13)
Fault = Callable[[pd.DataFrame, pd.Timestamp], pd.DataFrame]


def exports(cases: pd.DataFrame, count: int) -> Iterator[tuple[pd.DataFrame, pd.Timestamp]]:
    """Whole exports, and their days. These lie from 40% to 90% of the time in which cases arrive."""
    first, last = cases["opened"].quantile([0.01, 0.99])
    for share in np.linspace(0.4, 0.9, count):
        today = (first + share * (last - first)).normalize()
        known = cases[cases["opened"] < today]
        yield known.assign(closed=known["closed"].where(known["closed"] < today)), today


def _margin(export: pd.DataFrame, today: pd.Timestamp) -> pd.Timedelta:
    """A quarter, or a fifth of a shorter log."""
    return min(_QUARTER, (today - export["opened"].quantile(0.01)) / 5)


def _mistyped(export: pd.DataFrame, today: pd.Timestamp) -> pd.DataFrame:
    is_chosen = export.index == export["closed"].idxmax()
    return export.assign(closed=export["closed"].mask(is_chosen, today + pd.Timedelta(days=270)))


def _swept(export: pd.DataFrame, today: pd.Timestamp) -> pd.DataFrame:
    """Every case that is open a week before today closes then."""
    day = today - pd.Timedelta(weeks=1)
    return export.assign(closed=export["closed"].mask((export["opened"] < day) & ~(export["closed"] < day), day))


def _migrated(export: pd.DataFrame, today: pd.Timestamp) -> pd.DataFrame:
    day = export["opened"].quantile(0.3).normalize()
    return export.assign(opened=export["opened"].clip(lower=day), closed=export["closed"].clip(lower=day))


FAULTS: dict[str, Fault] = {
    "closed_only": lambda export, today: export.dropna(subset="closed"),
    "arrivals_stop": lambda export, today: export[export["opened"] < today - _margin(export, today)],
    "closings_begin_late": lambda export, today: export[~(export["closed"] < today - 2 * _margin(export, today))],
    "late_dates": _mistyped,
    "bulk_closing": _swept,
    "bulk_opening": _migrated,
}


def findings_in(export: pd.DataFrame, folder: Path) -> pd.DataFrame:
    """As `pmsd check` finds them, with no settings. `kind` is a finding's name without its day."""
    export.to_csv(folder / "export.csv", index=False)
    try:
        findings = read_log(study_of_log(folder / "export.csv")).findings
    except InputError as error:
        findings = pd.DataFrame({"name": [f"stopped: {error.cause}"], "serious": True})
    return findings.assign(kind=[name.partition("@")[0] for name in findings["name"]])


def main() -> None:
    logger.disabled = True
    alarms, found, tried = Counter[str](), Counter[str](), Counter[str]()
    with TemporaryDirectory() as folder:
        for path in sorted((FOLDER.parent / "cases").glob("*.csv.gz")):
            cases = pd.read_csv(path, parse_dates=["opened", "closed"])
            names = Counter[str]()
            for export, _ in exports(cases, CUTS):
                findings = findings_in(export, Path(folder))
                names.update(findings["name"])
                alarms.update({"exports": 1, "with a finding": int(len(findings) > 0)})
                alarms["with a serious one"] += int(findings["serious"].any())
            missed = []
            for export, today in exports(cases, PLANTED_CUTS):
                for kind, planted in FAULTS.items():
                    is_found = kind in set(findings_in(planted(export, today), Path(folder))["kind"])
                    tried[kind] += 1
                    found[kind] += is_found
                    if not is_found:
                        missed.append(kind)
            print(f"{path.name:34} alarms {dict(names)}; missed {dict(Counter(missed))}", flush=True)
    print(f"Whole exports: {dict(alarms)}")
    for kind in FAULTS:
        print(f"Planted {kind}: {found[kind]} of {tried[kind]} found")


if __name__ == "__main__":
    main()
