"""What-if answers against the truth of simulated desks: python -m benchmarks.whatif [DESK ...] [--logs N]."""

import argparse
import logging
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import cache
from itertools import product

import numpy as np
import pandas as pd

import pmsd_assets as pmsd
from benchmarks.desks import DESKS, TICKET_DESKS, Change, Process, exported, history, mean_backlogs, utilisations
from benchmarks.real_logs import print_table

CHANGES = {
    "demand +20%": {"arrival_rate": 1.2},
    "demand -20%": {"arrival_rate": 0.8},
    "staff +20%": {"staff": 1.2},
    "staff -20%": {"staff": 0.8},
    "service time +20%": {"service_factor": 1.2},
    "service time -20%": {"service_factor": 0.8},
}
RERUNS = 60
WORKERS = 2
ALL_DESKS = DESKS | TICKET_DESKS
# An error is measured against at least this share of the backlog, since a true effect may be nil.
LEAST_EFFECT = 0.1
_ANSWER_COLUMNS = {
    "baseline": "predicted_baseline",
    "difference": "predicted",
    "difference_lower": "lower",
    "difference_upper": "upper",
}


@dataclass(frozen=True)
class Trial:
    """One log of a desk, and what would truly follow it.

    Attributes:
        desk: The desk's name.
        seed: The seed of its history and reruns.
        log: The export.
        sections: The study's sections, as keywords of `discover`.
        utilisations: Each pool's true utilisation in the history.
        truths: By change, in cases: the mean backlog without it (`true_baseline`), the effect on that (`true`),
            and the effect's `standard_error` over the reruns.
    """

    desk: str
    seed: int
    log: pd.DataFrame = field(repr=False)
    sections: dict
    utilisations: list[float]
    truths: pd.DataFrame = field(repr=False)


def trial_of(desk: str, seed: int = 0, reruns: int = RERUNS) -> Trial:
    """Simulate a desk of `ALL_DESKS` up to today, and rerun its future under each change. PMSD takes no part."""
    process = ALL_DESKS[desk].process
    today = history(process, seed)
    return Trial(
        desk, seed, *exported(ALL_DESKS[desk], today), utilisations(today), _truths(process, seed, reruns).copy()
    )


@cache
def _truths(process: Process, seed: int, reruns: int) -> pd.DataFrame:
    changes = [Change(), *(Change(**factors) for factors in CHANGES.values())]
    backlogs = mean_backlogs(history(process, seed), changes, seed, reruns)
    effects = pd.DataFrame(backlogs[:, 1:] - backlogs[:, :1], columns=pd.Index(list(CHANGES), name="change"))
    return pd.DataFrame(
        {"true_baseline": backlogs[:, 0].mean(), "true": effects.mean(), "standard_error": effects.sem()}
    )


def ask(trial: Trial) -> pd.DataFrame:
    """PMSD's answers to a trial: a row per change with the truth, `predicted`, `lower`, `upper`, `error`, `inside`."""
    model = pmsd.discover(trial.log, "1d", **trial.sections)
    # A table of tickets has no service time.
    asked = [name for name in CHANGES if trial.desk not in TICKET_DESKS or not name.startswith("service")]
    summaries = [model.scenario(name, scale=CHANGES[name]).summary for name in asked]
    answers = pd.concat(summaries).query("measure == 'backlog'").set_index("scenario")
    table = trial.truths.loc[asked].join(answers[list(_ANSWER_COLUMNS)].rename(columns=_ANSWER_COLUMNS))
    divisor = np.maximum(table["true"].abs(), LEAST_EFFECT * table["true_baseline"])
    table["error"] = ((table["predicted"] - table["true"]).abs() / divisor).fillna(np.inf)
    table["inside"] = table["true"].between(table["lower"], table["upper"])
    return table.reset_index().assign(desk=trial.desk, seed=trial.seed)


def _asked(desk: str, seed: int) -> pd.DataFrame:
    logging.getLogger("pmsd").setLevel(logging.ERROR)
    return ask(trial_of(desk, seed))


def print_results(results: pd.DataFrame) -> None:
    """Print the joined tables of `ask`, and then the three figures by desk and by kind of export."""
    rows = [
        [
            row.desk,
            str(row.seed),
            row.change,
            f"{row.true_baseline:.1f}",
            f"{row.true:+.2f} ± {row.standard_error:.2f}",
            f"{row.predicted:+.2f}",
            f"{row.lower:+.2f} to {row.upper:+.2f}" + ("" if row.inside else " (misses)"),
            f"{row.error:.0%}",
        ]
        for row in results.itertuples()
    ]
    print_table(["Desk", "Log", "Change", "True backlog", "True effect", "PMSD", "90% range", "Error"], rows)
    kinds = results["desk"].map(lambda name: TICKET_DESKS[name].export if name in TICKET_DESKS else "first")
    kinds = kinds.map({"first": "all of the first 13", "assigned": "all with assignees", "tickets": "all without"})
    rows = [
        [desk, f"{table['error'].median():.0%}", f"{table['error'].max():.0%}", f"{table['inside'].mean():.0%}"]
        for desk, table in [*results.groupby("desk", sort=False), *results.groupby(kinds, sort=False)]
    ]
    print_table(["Desk", "Median error", "Worst", "Truth in the range"], rows)


def ensemble_seconds() -> float:
    """The time of a question with 200 runs of a year, once the model is fitted and its baseline is run."""
    log, sections = exported(DESKS["heavy"], history(DESKS["heavy"].process, seed=0))
    sections["whatif"] |= {"horizon": "52w", "runs": 200}
    model = pmsd.discover(log, "1d", **sections)
    model.scenario()
    began = time.perf_counter()
    model.scenario(scale={"arrival_rate": 1.1})
    return time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("desks", nargs="*", help=f"by default all, and the timing: {', '.join(ALL_DESKS)}")
    parser.add_argument("--logs", type=int, default=2, help="logs per desk")
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    if unknown := set(arguments.desks) - set(ALL_DESKS):
        parser.error(f"no desk {', '.join(sorted(unknown))}; choose from {', '.join(ALL_DESKS)}")
    if arguments.logs < 1:
        parser.error("--logs must be at least 1")
    logging.getLogger("pmsd").setLevel(logging.ERROR)
    jobs = product(arguments.desks or ALL_DESKS, range(arguments.first_seed, arguments.first_seed + arguments.logs))
    with ProcessPoolExecutor(WORKERS) as workers:
        print_results(pd.concat(workers.map(_asked, *zip(*jobs, strict=True)), ignore_index=True))
    if not arguments.desks:
        print(f"A question with 200 runs of a year: {ensemble_seconds():.2f} s")


if __name__ == "__main__":
    main()
