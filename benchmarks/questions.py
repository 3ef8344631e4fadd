"""A manager's questions against the truth of simulated desks: python -m benchmarks.questions [DESK ...] [--logs N]."""

import argparse
import logging
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
import pandas as pd

import pmsd_assets as pmsd
from benchmarks import desks
from benchmarks.desks import DAYS_A_WEEK, HORIZON_WEEKS, HOURS_A_DAY, HOURS_A_WEEK, PRIORITY_HEAD_START, Change
from benchmarks.real_logs import print_table
from benchmarks.whatif import LEAST_EFFECT
from pmsd_assets.api import Model, WhatIf

RERUNS, WORKERS = 40, 2
# After the horizon, arrivals go on for this long, so that its last cases meet the usual queues.
SEQUEL_WEEKS = 6
SERVICE_CHANGES = {
    "none": (Change(), {}),
    "demand +20%": (Change(arrival_rate=1.2), {"scale": {"demand": "+20%"}}),
    "people +20%": (Change(staff=1.2), {"scale": {"people": "+20%"}}),
    "duration -20%": (Change(service_factor=0.8), {"scale": {"duration": "-20%"}}),
}
PLAN_COSTS, PLAN_PROBABILITY, PLAN_SHARE = (300, 400, 350), 0.8, 0.85


@dataclass(frozen=True)
class Rerun:
    """One future of a desk.

    Attributes:
        backlog: At the end of each working day of the horizon.
        cases: Each closed case's `arrived` and `closed` in office hours, its calendar `hours` and its `priority`.
    """

    backlog: np.ndarray
    cases: pd.DataFrame


@dataclass(frozen=True)
class Exam:
    """One log of a desk: PMSD's model of it, and its true futures."""

    desk: str
    seed: int = 0
    reruns: int = RERUNS

    @cached_property
    def today(self) -> desks.Simulator:
        return desks.history(desks.DESKS[self.desk].process, self.seed)

    @cached_property
    def model(self) -> Model:
        log, sections = desks.exported(desks.DESKS[self.desk], self.today)
        if self.today.process.priorities > 1:
            known = [
                *self.today.closed,
                *(e[3] for e in self.today.events),
                *(e[1] for q in self.today.queues for e in q),
            ]
            by_arrival = {case.arrival: _priority(case) for case in known}
            log["Priority"] = log["case"].map(dict(enumerate(map(by_arrival.get, self.today.arrivals), 1)))
        return pmsd.discover(log, "1d", **sections)

    @cached_property
    def _drawn(self) -> list[list[desks.Case]]:
        process = self.today.process
        weeks = range(process.weeks, process.weeks + HORIZON_WEEKS + SEQUEL_WEEKS)
        return [desks.draw_cases(process, weeks, self.seed, rerun + 1) for rerun in range(self.reruns)]

    def futures(self, change: Change, after_weeks: int = 0) -> list[Rerun]:
        """What truly follows a change. One that begins later leaves the demand as it is."""
        now, reruns = self.today.now, []
        for cases in self._drawn:
            future = self.today.changed(Change() if after_weeks else change)
            future.run(desks.at_demand(cases, change.arrival_rate), now + after_weeks * HOURS_A_WEEK)
            future = future.changed(change) if after_weeks else future
            future.run([], np.inf)
            closed = slice(len(self.today.closed), None)
            table = pd.DataFrame({"arrived": [case.arrival for case in future.closed[closed]]})
            table = table.assign(closed=future.closings[closed], priority=list(map(_priority, future.closed[closed])))
            table["hours"] = (desks.wall_clock(table["closed"]) - desks.wall_clock(table["arrived"])) / pd.Timedelta(
                "1h"
            )
            evenings = now + HOURS_A_DAY * (1 + np.arange(HORIZON_WEEKS * DAYS_A_WEEK))
            reruns.append(Rerun(future.backlog(evenings), table))
        return reruns

    def new_cases(self, rerun: Rerun, segment: str | None = None) -> pd.Series:
        """The hours in process of the cases that arrive within the horizon."""
        cases = rerun.cases[
            rerun.cases["arrived"].between(self.today.now, self.today.now + HORIZON_WEEKS * HOURS_A_WEEK)
        ]
        return cases.loc[cases["priority"] == segment, "hours"] if segment else cases["hours"]

    def working_day(self, day: pd.Timestamp) -> float:
        """A day's number among the horizon's working days, from 0; one past the last if it is null."""
        if pd.isna(day):
            return HORIZON_WEEKS * DAYS_A_WEEK
        return float(np.busday_count(self.today.process.today.date(), day.date()))


def _priority(case: desks.Case) -> str:
    return f"P{round(case.head_start / PRIORITY_HEAD_START)}"


def _row(question: str, asked: str, true: float, answer: tuple[float, float, float], divisor: float) -> dict:
    value, lower, upper = answer
    scores = {"error": abs(value - true) / divisor, "inside": lower <= true <= upper}
    return {"question": question, "asked": asked, "true": true, "value": value, "lower": lower, "upper": upper} | scores


def service_levels(exam: Exam, changes: dict = SERVICE_CHANGES) -> Iterator[dict]:
    """Percentiles, with their error as a share; and the usual share within a time, with its error in points."""
    for name, (change, keys) in changes.items():
        futures, levels = exam.futures(change), exam.model.scenario(**keys).service_levels
        for row in levels[levels["measure"] != "backlog"].itertuples():
            segment = None if pd.isna(row.segment) else row.segment
            hours = [exam.new_cases(rerun, segment) for rerun in futures]
            asked, answer = f"{name}: {row.measure} {segment or ''}", (row.value, row.lower, row.upper)
            of_segments = " by segment" * bool(segment)
            if row.unit == "share":
                limit = pd.Timedelta(row.measure.removeprefix("within_").replace("d", "D")) / pd.Timedelta("1h")
                yield _row(
                    "Share within a time" + of_segments, asked, np.mean([(h <= limit).mean() for h in hours]), answer, 1
                )
            else:
                true = np.mean([h.quantile(int(row.measure[1:]) / 100) for h in hours])
                yield _row("Percentile" + of_segments, asked, true, answer, true)


def dates(exam: Exam) -> Iterator[dict]:
    """In working days: when today's cases are cleared, and when more demand takes the backlog past a level."""
    futures = exam.futures(Change(arrival_rate=1.2))
    level = float(np.mean([rerun.backlog for rerun in futures], axis=0)[-4 * DAYS_A_WEEK :].mean()) * 0.75
    rises = level > 1.5 * exam.today.backlog(np.array([exam.today.now]))[0]
    answers = exam.model.scenario(scale={"demand": 1.2}, above=[level] * bool(rises)).dates
    for row in answers[answers["segment"].isna()].itertuples():
        if row.question == "above":
            days = [np.append(rerun.backlog > level, True).argmax() for rerun in futures]
        else:
            old = (np.sort(rerun.cases.loc[rerun.cases["arrived"] < exam.today.now, "closed"]) for rerun in futures)
            days = [
                (closed[int(np.ceil(row.value * len(closed))) - 1] - exam.today.now) // HOURS_A_DAY for closed in old
            ]
        answer = exam.working_day(row.date), exam.working_day(row.earliest), exam.working_day(row.latest)
        yield _row(f"Day {row.question}", f"{row.question} {row.value:.3g}", np.median(days), answer, 1)


def lever_changes(exam: Exam) -> Iterator[tuple[str, Change, int, dict]]:
    """Each lever that the desk has: its name, the true change, the weeks after which it begins, and how it is asked."""
    process, backlog = exam.today.process, exam.today.backlog(np.array([exam.today.now]))[0]
    busiest = int(np.argmax(desks.utilisations(exam.today)))
    task = max((step for step in process.steps if step.pool == busiest), key=lambda step: step.work).activity
    for factor in (0.8, 1.2):
        yield "Duration", Change(activity=task, duration=factor), 0, {"variable": f"duration[{task}]", "scale": factor}
    yield "Automating", Change(activity=task, automated=True), 0, {"variable": f"automated[{task}]", "set": 1}
    for step in (step for step in process.steps if step.delay):
        for factor in (0.5, 1.5):
            yield (
                "Wait",
                Change(activity=step.activity, wait=factor),
                0,
                {"variable": f"wait[{step.activity}]", "scale": factor},
            )
        yield (
            "Skipping",
            Change(activity=step.activity, skipped=True),
            0,
            {"variable": f"skipped[{step.activity}]", "set": 1},
        )
    for factor in (0, 0.5) if process.rework else ():
        yield "Rework", Change(rework=factor), 0, {"variable": "rework", "scale": factor}
    yield "Clearing", Change(cleared=backlog // 2), 0, {"variable": "backlog", "clear": int(backlog // 2)}
    for more in (-1, 1):
        added = tuple(more * (pool == busiest) for pool in range(len(process.staff)))
        yield "People from a date", Change(added=added), 4, {"variable": f"people[{task}]", "step": more, "at": "4w"}


def levers(exam: Exam) -> Iterator[dict]:
    """The effect on the mean backlog, with its error as in `benchmarks.whatif`."""
    usual = np.mean([rerun.backlog for rerun in exam.futures(Change())])
    for name, change, after_weeks, asked in lever_changes(exam):
        true = np.mean([rerun.backlog for rerun in exam.futures(change, after_weeks)]) - usual
        row = exam.model.scenario(changes=asked).summary.set_index("measure").loc["backlog"]
        answer = row["difference"], row["difference_lower"], row["difference_upper"]
        yield _row(name, str(asked), true, answer, max(abs(true), LEAST_EFFECT * usual))


def asked_plan(exam: Exam) -> tuple[WhatIf, float, list[str]]:
    """The cheapest staff that keeps the backlog near its level under 20% more demand; that level; a task per pool."""
    process = exam.today.process
    tasks = [next(step.activity for step in process.steps if step.pool == pool) for pool in range(len(process.staff))]
    level = 1.3 * float(np.mean([rerun.backlog for rerun in exam.futures(Change())]))
    plan = {"result": "backlog", "value": level, "probability": PLAN_PROBABILITY}
    plan["cost_by_pool"] = dict(zip(tasks, PLAN_COSTS, strict=False))
    return exam.model.scenario(scale={"demand": 1.2}, plan=plan), level, tasks


def plans(exam: Exam) -> Iterator[dict]:
    """The plan's true cost over that of the truly cheapest, and its true probability beside the stated one."""
    answer, level, tasks = asked_plan(exam)

    def cost(added: tuple[int, ...]) -> float:
        return float(np.add(exam.today.staff, added) @ PLAN_COSTS[: len(added)])

    def probability(added: tuple[int, ...]) -> float:
        return float(np.mean([r.backlog.mean() <= level for r in exam.futures(Change(arrival_rate=1.2, added=added))]))

    # Fewer people than a pool's work needs cannot do.
    loads = np.multiply(desks.utilisations(exam.today), exam.today.staff)
    options = [range(int(load * 1.05) + 1 - staff, 5) for load, staff in zip(loads, exam.today.staff, strict=True)]
    if answer.plans.empty:
        most = probability(tuple(3 * staff for staff in exam.today.staff))
        yield _row("No plan", "probability with four times the people", most, (0, 0, PLAN_PROBABILITY), 1)
        return
    pools = exam.model["time_spent"].set_index("activity")["pool_name"]
    first = answer.plans[answer.plans["rank"] == 1].set_index("pool")
    chosen = tuple(round(first.loc[pools[task], "change"]) for task in tasks)
    best = next(added for added in sorted(product(*options), key=cost) if probability(added) >= PLAN_PROBABILITY)
    kind = ", utilisation assumed" * bool(answer.notes["text"].str.contains("Half of the runs").any())
    yield _row("Plan's cost" + kind, f"{chosen} for {best}", cost(best), (cost(chosen),) * 3, cost(best))
    true = probability(chosen)
    yield _row("Plan's probability" + kind, str(chosen), true, (first["probability"].iloc[0], PLAN_PROBABILITY, 1), 1)


def sat(desk: str, seed: int) -> pd.DataFrame:
    """Every question that the desk's export can answer. Tickets have no activities and no people."""
    logging.getLogger("pmsd").setLevel(logging.ERROR)
    exam = Exam(desk, seed)
    parts = (service_levels, dates) if desks.DESKS[desk].export == "tickets" else (service_levels, dates, levers, plans)
    return pd.DataFrame(row for part in parts for row in part(exam)).assign(desk=desk, seed=seed)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("desks", nargs="*", help=f"by default all: {', '.join(desks.DESKS)}")
    parser.add_argument("--logs", type=int, default=1, help="logs per desk")
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    jobs = product(arguments.desks or desks.DESKS, range(arguments.first_seed, arguments.first_seed + arguments.logs))
    with ProcessPoolExecutor(WORKERS) as workers:
        results = pd.concat(workers.map(sat, *zip(*jobs, strict=True)), ignore_index=True)
    numbers = ["true", "value", "lower", "upper", "error"]
    rows = [[r["desk"], r["asked"], *(f"{r[name]:.3g}" for name in numbers)] for _, r in results.iterrows()]
    print_table(["Desk", "Asked", "True", "PMSD", "From", "To", "Error"], rows)
    rows = [
        [
            name,
            str(len(own)),
            f"{own['error'].median():.3g}",
            f"{own['error'].max():.3g}",
            f"{own['inside'].mean():.0%}",
        ]
        for name, own in results.groupby("question", sort=False)
    ]
    print_table(["Question", "Answers", "Median error", "Worst", "Truth in the range"], rows)


if __name__ == "__main__":
    main()
