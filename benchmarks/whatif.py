"""What-if answers against the generator's truth, and the time of an ensemble: python -m benchmarks.whatif."""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.real_logs import print_table
from pmsd_assets.config.scenario import Scenario
from pmsd_assets.config.study import Study
from pmsd_assets.defs.runs.in_memory import runner_of
from pmsd_assets.ingest.reading import raw_log_of
from pmsd_assets.lake.event_parts import raw_part_of
from pmsd_assets.process.generator import Sequel, SupportDesk, support_desk_log
from pmsd_assets.whatif.answers import ScenarioRunner

_LIGHT = SupportDesk(tickets_a_day=26, front_staff=5, specialists=5, drift=0)
_HEAVY = replace(_LIGHT, tickets_a_day=40)
DESKS = {
    "light": _LIGHT,
    "heavy": _HEAVY,
    "light, drifting": replace(_LIGHT, drift=0.2),
    "heavy, drifting": replace(_HEAVY, drift=0.2),
}
CHANGES = {
    "arrivals +20%": ("arrival_rate", 1.2, Sequel(arrivals=1.2)),
    "arrivals -20%": ("arrival_rate", 0.8, Sequel(arrivals=0.8)),
    "staff +20%": ("staff", 1.2, Sequel(staff=1.2)),
    "staff -20%": ("staff", 0.8, Sequel(staff=0.8)),
    "service time -20%": ("avg_service_time", 0.8, Sequel(service=0.8)),
}
MEASURES = ("backlog", "throughput")
# An effect is clear of noise if it is this many standard errors, and this share of the baseline.
_STANDARD_ERRORS, _LEAST_SHARE = 3, 0.005


def true_results(desk: SupportDesk, sequel: Sequel, seed: int) -> list[float]:
    """Mean backlog at the end of the sequel's working days, and cases finished per working day."""
    cases = support_desk_log(desk, seed, sequel).groupby("case").agg(start=("start", "min"), end=("end", "max"))
    first = cases["start"].min().normalize() + pd.Timedelta(weeks=desk.weeks)
    ends = pd.bdate_range(first, periods=5 * sequel.weeks) + pd.Timedelta(days=1)
    arrived, finished = (cases[time].sort_values().searchsorted(ends) for time in ("start", "end"))
    return [(arrived - finished).mean(), (finished[-1] - (cases["end"] < first).sum()) / len(ends)]


def runner(desk: SupportDesk, seed: int, **whatif: object) -> ScenarioRunner:
    """Every default, and nothing but the log: no column tells the teams."""
    study = Study.model_validate({"name": "desk", "log": {"path": "generated"}, "whatif": whatif})
    log = support_desk_log(desk, seed).drop(columns="team")
    return runner_of(study, "1d", known={"raw_log": raw_part_of(raw_log_of(log))})


def compared(desk: SupportDesk, logs: int, reruns: int) -> Iterator[dict]:
    """A row per change, measure and log. The logs' seeds are not among those of the reruns."""
    usual = np.array([true_results(desk, Sequel(), seed) for seed in range(reruns)])
    runners = [runner(desk, 1000 + number) for number in range(logs)]
    for change, (lever, factor, sequel) in CHANGES.items():
        effects = np.array([true_results(desk, sequel, seed) for seed in range(reruns)]) - usual
        scenario = Scenario.model_validate({"name": change, "changes": {"variable": lever, "scale": factor}})
        for answer in (own.answer(scenario).summary.set_index("measure") for own in runners):
            for measure, effect, level in zip(MEASURES, effects.T, usual.T, strict=True):
                noise = max(_STANDARD_ERRORS * effect.std(ddof=1) / np.sqrt(reruns), _LEAST_SHARE * level.mean())
                truth, predicted = effect.mean(), answer.loc[measure, "difference"]
                row = {"change": change, "measure": measure, "truth": truth, "predicted": predicted}
                row["inside"] = (
                    answer.loc[measure, "difference_lower"] <= truth <= answer.loc[measure, "difference_upper"]
                )
                yield row | {"clear": abs(truth) > noise, "error": abs(predicted / (truth or np.nan) - 1)}


def main() -> None:
    found = pd.DataFrame([{"desk": name} | row for name, desk in DESKS.items() for row in compared(desk, 5, 40)])
    rows = []
    for (desk, change), own in found.groupby(["desk", "change"], sort=False):
        rows.append([desk, change])
        for _, cell in own.groupby("measure"):
            error = f"{cell['error'].median():.0%}" if cell["clear"].all() else "noise"
            rows[-1] += [f"{cell['truth'].iloc[0]:+.2f}", f"{cell['predicted'].median():+.2f}", error]
    print_table(["Desk", "Change", "Backlog: true", "PMSD", "Error", "Throughput: true", "PMSD", "Error"], rows)
    clear = found[found["clear"]]
    drifts = clear["desk"].str.contains("drifting")
    rows = [
        [
            f"{measure}, {desks}",
            f"{(own['truth'] * own['predicted'] > 0).sum()} of {len(own)}",
            *(f"{own['error'].quantile(share):.1%}" for share in (0.5, 0.9)),
            f"{own['inside'].mean():.0%}",
        ]
        for desks, chosen in (("all desks", clear), ("steady", clear[~drifts]), ("drifting", clear[drifts]))
        for measure, own in chosen.groupby("measure")
    ]
    print_table(["Clear effects on", "Right sign", "Median error", "90th percentile", "Truth in the 90% range"], rows)
    year = runner(DESKS["heavy"], 0, horizon="73w", runs=200)
    began = time.perf_counter()
    steps, runs = year.usual["cases_in_process"].shape
    print(f"{runs} runs of {steps} steps: {time.perf_counter() - began:.2f} s")


if __name__ == "__main__":
    main()
