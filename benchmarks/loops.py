"""Whether feedback is found where there is some, and only there: python -m benchmarks.loops [DESK ...] [--logs N].

Each desk gives four years of tickets. It shares no code with PMSD, and its loops have another shape than PMSD's.
"""

import argparse
import logging
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

import pmsd_assets as pmsd
from benchmarks.desks import DAYS_A_WEEK, FIRST_MONDAY, HORIZON_WEEKS, HOURS_A_DAY, WEEKDAY_DEMAND, wall_clock
from benchmarks.real_logs import print_table

WEEKS = 208
CASES_A_DAY = 24
# A case passes two phases, and leaves each with this chance a day. So it stays for about two weeks.
CHANCE = 0.2
USUAL_BACKLOG = 2 * CASES_A_DAY / CHANCE
# Slow noise keeps this share of its value from day to day: half of it after seven weeks.
PERSISTENCE = 0.98
MORE_DEMAND = 1.3
RERUNS = 200
WORKERS = 2


@dataclass(frozen=True)
class LoopDesk:
    """A backlog of 10% above the usual one changes, a week later, the arrivals or the pace by a tenth of these.

    Attributes:
        on_arrivals: Below 0 if callers give up.
        on_pace: Above 0 if people hurry, and below if work clogs.
        demand_noise: The standard deviation of the slow noise in the demand's logarithm.
        pace_noise: The same for the pace.
    """

    on_arrivals: float = 0.0
    on_pace: float = 0.0
    demand_noise: float = 0.1
    pace_noise: float = 0.05


LOOP_DESKS = {
    "give-up": LoopDesk(on_arrivals=-0.7),
    "hurry": LoopDesk(on_pace=0.7),
    "clog": LoopDesk(on_pace=-0.45),
    "no-loop": LoopDesk(demand_noise=0.15, pace_noise=0.15),
}


@dataclass
class State:
    """Each array has a value per run: the cases in both phases, the two noises, and the last week's backlogs."""

    phases: np.ndarray
    noises: np.ndarray
    backlogs: list[np.ndarray]

    def day(self, desk: LoopDesk, weekday: int, demand: float, random: np.random.Generator) -> tuple[np.ndarray, ...]:
        """Let a working day pass. Gives the cases that came, that moved to the second phase, and that finished."""
        surplus = np.tanh(self.backlogs.pop(0) / USUAL_BACKLOG - 1)
        sizes = np.array([[desk.demand_noise], [desk.pace_noise]]) * np.sqrt(1 - PERSISTENCE**2)
        self.noises = PERSISTENCE * self.noises + sizes * random.standard_normal(self.noises.shape)
        on_demand, on_pace = np.exp(self.noises)
        wanting = demand * CASES_A_DAY * WEEKDAY_DEMAND[weekday] * on_demand
        came = random.poisson(wanting * (1 + desk.on_arrivals * surplus))
        moved, finished = random.binomial(self.phases, CHANCE * on_pace * (1 + desk.on_pace * surplus))
        self.phases = self.phases + np.array([came - moved, moved - finished])
        self.backlogs.append(self.phases.sum(axis=0))
        return came, moved, finished


def tickets_of(desk: LoopDesk, seed: int, weeks: int = WEEKS) -> tuple[pd.DataFrame, State]:
    """The export of a desk that began empty, and its state today."""
    random = np.random.default_rng(seed)
    state = State(np.zeros((2, 1), int), np.zeros((2, 1)), [np.array([USUAL_BACKLOG])] * DAYS_A_WEEK)
    opened: list[float] = []
    closed: dict[int, float] = {}
    first_phase: list[int] = []
    second_phase: list[int] = []
    for day in range(weeks * DAYS_A_WEEK):
        came, moved, finished = (count.item() for count in state.day(desk, day % DAYS_A_WEEK, 1.0, random))
        for _ in range(finished):
            closed[second_phase.pop(random.integers(len(second_phase)))] = HOURS_A_DAY * (day + random.random())
        second_phase += [first_phase.pop(random.integers(len(first_phase))) for _ in range(moved)]
        first_phase += range(len(opened), len(opened) + came)
        opened += sorted(HOURS_A_DAY * (day + random.random(came)))
    tickets = pd.DataFrame({"opened": wall_clock(pd.Series(opened)), "closed": wall_clock(pd.Series(closed))})
    return tickets.rename_axis("case").reset_index(), state


def true_effect(desk: LoopDesk, today: State) -> float:
    """That of `MORE_DEMAND` on the mean backlog over the horizon."""
    means = []
    for demand in (1.0, MORE_DEMAND):
        random = np.random.default_rng(0)
        copies = [np.repeat(values, RERUNS, axis=-1) for values in (today.phases, today.noises, *today.backlogs)]
        state = State(copies[0], copies[1], copies[2:])
        backlogs = []
        for day in range(HORIZON_WEEKS * DAYS_A_WEEK):
            state.day(desk, day % DAYS_A_WEEK, demand, random)
            backlogs.append(state.backlogs[-1])
        means.append(np.mean(backlogs))
    return means[1] - means[0]


def tried(name: str, seed: int) -> dict[str, object]:
    """PMSD's answer on one log beside the truth, and the loops that it kept."""
    logging.getLogger("pmsd").setLevel(logging.ERROR)
    tickets, state = tickets_of(LOOP_DESKS[name], seed)
    today = (FIRST_MONDAY + pd.Timedelta(weeks=WEEKS)).to_pydatetime()
    model = pmsd.discover(tickets, "1d", whatif={"today": today})
    answer = model.scenario(scale={"demand": MORE_DEMAND}).summary.set_index("measure").loc["backlog"]
    true = true_effect(LOOP_DESKS[name], state)
    kept = model["forecast_influences"].query("kept and cause == 'backlog'")
    return {
        "desk": name,
        "loops": ", ".join(f"{row.flow} {row.strength:+.2f}" for row in kept.itertuples()),
        "true": true,
        "answer": answer["difference"],
        "error": abs(answer["difference"] / true - 1),
        "inside": answer["difference_lower"] <= true <= answer["difference_upper"],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("desks", nargs="*", help=f"by default all: {', '.join(LOOP_DESKS)}")
    parser.add_argument("--logs", type=int, default=10, help="logs per desk")
    parser.add_argument("--first-seed", type=int, default=200, help="PMSD was developed on those below 200")
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.logs)
    with ProcessPoolExecutor(WORKERS) as workers:
        results = pd.DataFrame(workers.map(tried, *zip(*product(arguments.desks or LOOP_DESKS, seeds), strict=True)))
    rows = [[row.desk, row.loops, f"{row.true:+.0f}", f"{row.answer:+.0f}"] for row in results.itertuples()]
    print_table(["Desk", "Loops kept", "True effect", "PMSD"], rows)
    rows = []
    for desk, own in results.groupby("desk", sort=False):
        found = f"{(own['loops'] != '').sum()} of {len(own)}"
        rows.append(
            [
                desk,
                found,
                *(f"{share:.0%}" for share in (own["error"].median(), own["error"].max(), own["inside"].mean())),
            ]
        )
    print_table(["Desk", "A loop is kept", "Median error", "Worst", "Truth in the range"], rows)


if __name__ == "__main__":
    main()
