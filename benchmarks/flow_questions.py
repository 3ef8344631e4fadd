"""The questions of flow tools, asked of real processes on past days: python -m benchmarks.flow_questions [TABLE ...].

Each table is cut at a past Monday, and asked through the Python API as a user would ask.
"""

import argparse
import logging
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingClassifier

import pmsd_assets as pmsd
from benchmarks.case_tables import DAY, FIRST_ORIGIN_SHARE, SPAN_QUANTILES, cases_of, export_at, table_names
from benchmarks.real_logs import FOLDER, print_table
from pmsd_assets.api import Model, WhatIf

ORIGINS = 6
HORIZON_DAYS = 91
DUE_DAYS = 28
# The Monte Carlo of flow tools draws this many futures from this many of the latest days.
DRAWS = 2000
DRAWN_DAYS = 84
SET_SIZES = (1, 5)
# The boosting learns from the cases that were open on so many past Mondays.
PAST_MONDAYS = 52
FEWEST_TO_LEARN_FROM = 50
OWN_COLUMNS = ["case", "opened", "closed"]
DEADLINE = "deadline"
# Two more tables, from logs that have more columns.
HADOOP = "hadoop_with_columns"
PERMITS = "permits_with_deadlines"


@cache
def table_of(name: str) -> pd.DataFrame:
    if name == HADOOP:
        tickets = pd.read_csv(FOLDER / "hadoop_jira.csv")
        times = tickets[["Created", "Resolved"]].apply(pd.to_datetime, format="%d/%b/%y %H:%M")
        columns = {"case": tickets["Issue id"], "opened": times["Created"], "closed": times["Resolved"]}
        return pd.DataFrame(columns | {"priority": tickets["Priority"], "version": tickets["Affects Version/s"]})
    if name == PERMITS:
        permits = pd.read_csv(FOLDER / "receipt.csv").groupby("case:concept:name", as_index=False).first()
        table = pd.DataFrame({"case": permits["case:concept:name"]})
        for own, given in (("opened", "startdate"), ("closed", "enddate"), (DEADLINE, "deadline")):
            table[own] = pd.to_datetime(permits[f"case:{given}"], utc=True, format="mixed").dt.tz_localize(None)
        table = table.assign(channel=permits["case:channel"], department=permits["case:department"])
        return table[~(table["closed"] < table["opened"])]
    return cases_of(name)


@dataclass(frozen=True)
class Past:
    """One table on one past day."""

    name: str
    number: int

    @cached_property
    def cases(self) -> pd.DataFrame:
        return table_of(self.name).astype({"case": "str"})

    @cached_property
    def today(self) -> pd.Timestamp:
        first, last = self.cases["opened"].quantile(SPAN_QUANTILES)
        moments = pd.date_range(first + FIRST_ORIGIN_SHARE * (last - first), last - HORIZON_DAYS * DAY, ORIGINS)
        moment = moments[self.number].normalize()
        return moment - moment.day_of_week * DAY

    @cached_property
    def export(self) -> pd.DataFrame:
        return export_at(self.cases, self.today)

    @cached_property
    def model(self) -> Model:
        return pmsd.discover(self.export, "1d", whatif={"today": self.today.to_pydatetime()})

    def ask(self, model: Model | None = None, **questions: object) -> WhatIf:
        return (model or self.model).scenario(due=f"{DUE_DAYS}d", **questions)

    def days_until(self, times: pd.Series | pd.Timestamp) -> np.ndarray:
        """The number of each one's day from today on, from 0. Beyond the horizon, all count as its end."""
        days = (pd.Series(times, dtype="datetime64[us]") - self.today) // DAY
        return days.fillna(HORIZON_DAYS).clip(upper=HORIZON_DAYS).to_numpy()

    def done_a_day(self, first: int, stop: int) -> np.ndarray:
        days = (self.cases["closed"].dropna() - self.today) // DAY
        return days.value_counts().reindex(range(first, stop), fill_value=0).to_numpy()


def _dated(question: str, real: float, dates: pd.Series, past: Past) -> dict:
    middle, earliest, latest, sure = past.days_until(dates[["date", "earliest", "latest", "sure_date"]])
    return _scored(question, real, middle, earliest, latest, sure)


def _scored(question: str, real: float, middle: float, earliest: float, latest: float, sure: float) -> dict:
    """A promise that lies beyond the horizon cannot be judged."""
    kept = float(real <= sure) if sure < HORIZON_DAYS else np.nan
    return {"question": question, "error": abs(real - middle), "inside": earliest <= real <= latest, "kept": kept}


def counts(past: Past) -> Iterator[dict]:
    """When as many are done again as in a usual four weeks; and how many are done in four weeks."""
    lately = past.done_a_day(-DRAWN_DAYS, 0)
    wanted = max(5, round(DUE_DAYS * lately.mean()))
    real = past.done_a_day(0, HORIZON_DAYS).cumsum()
    real_day = (real < wanted).sum()
    answer = past.ask(next=wanted)
    yield _dated("Day of the next N: PMSD", real_day, answer.dates.iloc[0], past)
    drawn = np.random.default_rng(0).choice(lately, (DRAWS, HORIZON_DAYS)).cumsum(axis=1)
    days = np.quantile((drawn < wanted).sum(axis=1), [0.5, 0.05, 0.95, 0.85])
    yield _scored("Day of the next N: Monte Carlo", real_day, *days)

    said = answer.deliveries.iloc[0][["value", "lower", "upper", "at_least"]]
    by_chance = np.quantile(drawn[:, DUE_DAYS - 1], [0.5, 0.05, 0.95, 0.15])
    done = real[DUE_DAYS - 1]
    for method, (value, lower, upper, at_least) in (("PMSD", said), ("Monte Carlo", by_chance)):
        scores = {"error": abs(value - done) / max(done, wanted), "inside": round(lower) <= done <= round(upper)}
        yield {"question": f"Share off in four weeks: {method}", "kept": float(done >= round(at_least))} | scores


def chosen(past: Past) -> Iterator[dict]:
    """When some open cases, drawn at random, are all done."""
    still_open = past.export[past.export["closed"].isna()]
    for size in (size for size in SET_SIZES if size <= len(still_open)):
        names = still_open["case"].sample(size, random_state=past.number)
        real_day = past.days_until(past.cases.loc[past.cases["case"].isin(names), "closed"]).max()
        dates = past.ask(cases=list(names)).dates.iloc[0]
        yield _dated(f"Day of {size} chosen", real_day, dates, past)


def chances(past: Past) -> Iterator[dict]:
    """The squared error of each open case's chance to finish in four weeks, in tables that have other columns."""
    if list(past.cases) == OWN_COLUMNS or past.export["closed"].notna().all():
        return
    plain = pmsd.discover(past.export[OWN_COLUMNS], "1d", whatif={"today": past.today.to_pydatetime()})
    ends = past.cases.set_index("case")["closed"]
    said = {
        "age alone": past.ask(plain).open_cases.set_index("case")["chance"],
        "PMSD": past.ask().open_cases.set_index("case")["chance"],
        "gradient boosting": _boosted(past),
    }
    for method, chance in said.items():
        finished = ends[chance.index] < past.today + DUE_DAYS * DAY
        yield {"question": f"Brier score: {method}", "error": ((chance - finished) ** 2).mean()}
    if DEADLINE in past.cases:
        cases = past.ask().open_cases.set_index("case")
        due = cases["own_due"].dt.tz_localize(None)
        ahead = cases[(due > past.today) & (due < past.today + HORIZON_DAYS * DAY)]
        met = ends[ahead.index] < due[ahead.index]
        yield {"question": "Own deadline, Brier score", "error": ((ahead["chance_in_time"] - met) ** 2).mean()}
        yield {"question": "Own deadline, share off", "error": abs(ahead["chance_in_time"].mean() - met.mean())}


def _boosted(past: Past) -> pd.Series:
    """scikit-learn's gradient boosting with its defaults, on each case's age and columns."""
    export = past.export.set_index("case")
    columns = export.drop(columns=["opened", "closed", DEADLINE], errors="ignore")
    codes = columns.apply(lambda values: values.map(values.value_counts().rank(method="first", ascending=False)))
    codes = codes.clip(upper=100)

    def open_on(day: pd.Timestamp) -> pd.DataFrame:
        is_open = (export["opened"] < day) & ~(export["closed"] < day)
        features = codes.assign(age=(day - export["opened"]) / DAY)
        if DEADLINE in export:
            features[DEADLINE] = (export[DEADLINE] - day) / DAY
        return features.assign(finished=export["closed"] < day + DUE_DAYS * DAY)[is_open]

    seen = pd.concat(open_on(past.today - (DUE_DAYS + 7 * week) * DAY) for week in range(PAST_MONDAYS))
    now = open_on(past.today).drop(columns="finished")
    if len(seen) < FEWEST_TO_LEARN_FROM or seen["finished"].nunique() < 2:
        return pd.Series(seen["finished"].mean(), now.index)
    boosting = HistGradientBoostingClassifier(categorical_features=list(codes), random_state=0)
    boosting.fit(seen.drop(columns="finished"), seen["finished"])
    return pd.Series(boosting.predict_proba(now)[:, 1], now.index)


def asked(name: str, number: int) -> pd.DataFrame:
    logging.getLogger("pmsd").setLevel(logging.ERROR)
    past = Past(name, number)
    parts = (chances,) if name == HADOOP else (counts, chosen, chances)
    try:
        rows = [row for part in parts for row in part(past)]
    except pmsd.InputError as error:
        print(f"{name} on {past.today:%Y-%m-%d} is refused: {error}")
        rows = []
    return pd.DataFrame(rows).assign(table=name)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help="by default all")
    parser.add_argument("--workers", type=int, default=2)
    arguments = parser.parse_args()
    jobs = product(arguments.tables or [*table_names(), HADOOP, PERMITS], range(ORIGINS))
    with ProcessPoolExecutor(arguments.workers) as workers:
        results = pd.concat(workers.map(asked, *zip(*jobs, strict=True)), ignore_index=True)

    is_brier = results["question"].str.startswith("Brier")
    by_table = results[is_brier].pivot_table("error", "table", "question", sort=False)
    by_table.loc["Geometric mean"] = np.exp(np.log(by_table).mean())
    print_table(["Table", *by_table], [[name, *(f"{score:.4f}" for score in row)] for name, row in by_table.iterrows()])
    rows = []
    for question, own in results[~is_brier].groupby("question", sort=False):
        shares = [own[name].astype(float).mean() for name in ("inside", "kept")]
        cells = ["-" if np.isnan(share) else f"{share:.0%}" for share in shares]
        rows.append([question, str(len(own)), f"{own['error'].mean():.3g}", *cells, str(own["kept"].count())])
    print_table(["Question", "Answers", "Mean error", "In the 90% range", "85% promise kept", "Promises"], rows)


if __name__ == "__main__":
    main()
