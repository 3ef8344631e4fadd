"""A study's simulated log, and the validation of its model."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pmsd_assets.config.des_settings import DesSettings
from pmsd_assets.config.study import Study
from pmsd_assets.config.window import Window
from pmsd_assets.des.discovery import discover_model
from pmsd_assets.des.distances import EVEN, SAMPLES, distance_table
from pmsd_assets.des.event_model import Model
from pmsd_assets.des.holidays import given_holidays
from pmsd_assets.des.overrides import with_settings
from pmsd_assets.des.simulator import Simulation
from pmsd_assets.errors import InputError
from pmsd_assets.ingest.clock import local_moment
from pmsd_assets.process.cleaning import stopped_at
from pmsd_assets.process.periods import Log
from pmsd_assets.sdlog.split import holdout_of_log, today_of_log

LOG_COLUMNS = ["case", "activity", "resource", "start", "end"]
_FIRST_MONDAY = pd.Timestamp("2025-01-06")
# A validation averages over this many runs, of at most this many cases.
_SEEDS = 3
_MOST_TEST_CASES = 20_000
# A training case must have had the time in which this share of the cases finishes.
_FINISHED_SHARE = 0.95


def study_model(clean: pd.DataFrame | None, study: Study) -> Model:
    """The study's discrete-event model.

    Args:
        clean: The clean log to discover it from; None if the study describes the whole model.
        study: Gives the `des` settings, which override what is discovered.

    Returns:
        The model, with times in hours.
    """
    settings = study.des or DesSettings()
    if clean is None:
        return replace(with_settings(None, settings), holidays=given_holidays(study.calendar.holidays))
    return with_settings(discover_model(clean, study), settings)


def simulated_log(model: Model, clean: pd.DataFrame | None, study: Study) -> pd.DataFrame:
    """Simulate until the last case is finished.

    Args:
        model: The discrete-event model.
        clean: The clean log, if there is one. It gives today and the open cases.
        study: Gives the start, the seed, and the number of cases or the horizon, under `des`.

    Returns:
        A row per event, with `LOG_COLUMNS` and `pool`. Open cases bring their earlier events along, and a case
        that is rejected as it arrives leaves none.
    """
    settings = study.des or DesSettings()
    if settings.start or clean is None:
        start = local_moment(settings.start or _FIRST_MONDAY, study.log.timezone)
    else:
        start = today_of_log(Log.of(clean), study)
    until = None
    if settings.cases is None:
        until = start + Window.parse(settings.horizon).length
    simulation = Simulation(model, start, settings.seed, settings.cases, until)
    if settings.from_open_cases and clean is not None:
        simulation.resume(open_cases(clean, start))
    log = simulation.run().log()
    by_case = log.groupby("case")
    took_no_time = by_case["start"].transform("min") == by_case["end"].transform("max")
    turned_away = took_no_time & log["case"].isin(list(simulation.rejections))
    return log.loc[~turned_away, [*LOG_COLUMNS, "pool"]].reset_index(drop=True)


def open_cases(clean: pd.DataFrame, moment: pd.Timestamp) -> pd.DataFrame:
    """The events so far of the cases that are in process then. Work that is under way ends there."""
    stopped = stopped_at(clean, moment)[clean["start"] < moment]
    return stopped[~stopped["finished"]]


def validation(clean: pd.DataFrame | None, test: pd.DataFrame | None, study: Study) -> pd.DataFrame:
    """A model discovered without the test cases, and with no override, simulates as many from their first start.

    Args:
        clean: The clean log; None to test the model that the study describes.
        test: A separate log of test cases; None to take those that arrive in the holdout.
        study: Gives the holdout and the seed.

    Returns:
        The table of `distances.distance_table`.

    Raises:
        InputError: If there is no finished case to learn from, or none to test on.
    """
    training = clean
    if test is None:
        assert clean is not None
        training, test = _split(clean, study)
    arrivals = test[test["finished"]].groupby("case")["start"].min().nsmallest(_MOST_TEST_CASES)
    if arrivals.empty or (training is not None and not training["finished"].any()):
        if study.des and study.des.test_log:
            where = "the test log" if arrivals.empty else "the log"
            raise InputError(study.des.test_log.path, f"no case of {where} is finished", "Check the section cases.")
        remedy = "Move validation.holdout_from, or give des.test_log."
        raise InputError("des", "no case finishes before the holdout, or none arrives in it", remedy)
    model = study_model(None, study) if training is None else discover_model(training, study)
    test = test[test["case"].isin(arrivals.index)]
    first_seed = (study.des or DesSettings()).seed
    logs = []
    for seed in range(first_seed, first_seed + _SEEDS):
        simulation = Simulation(model, arrivals.min(), seed, cases=len(arrivals), until=None)
        logs.append(simulation.run().log())
    samples = {}
    if training is not None:
        samples = {name: _as_many(training, len(arrivals), name) for name in SAMPLES}
    return distance_table(test, logs, samples)


def _split(clean: pd.DataFrame, study: Study) -> tuple[pd.DataFrame, pd.DataFrame]:
    split, end = holdout_of_log(clean, study)
    arrival = clean.groupby("case")["start"].transform("min")
    known = stopped_at(clean, split)[clean["end"] < split]
    # Of cases that arrive just before the split, only the quick ones are seen whole.
    done = known[known["finished"]].groupby("case").agg(start=("start", "min"), end=("end", "max"))
    margin = pd.Timedelta(0)
    if len(done):
        long_case = (done["end"] - done["start"]).quantile(_FINISHED_SHARE)
        margin = min(long_case, (split - arrival.min()) / 2)
    training = known[arrival[known.index] < split - margin]
    test = clean[(arrival >= split) & (arrival < end)]
    return training, test


def _as_many(log: pd.DataFrame, cases: int, sample: str) -> pd.DataFrame:
    """Finished cases, the latest or from the whole time. Too few are repeated, since counts of n-grams are compared."""
    log = log[log["finished"]]
    names = log.groupby("case")["start"].min().sort_values(ascending=False, kind="stable").index
    rounds, rest = divmod(cases, len(names))
    if sample == EVEN:
        evenly_spaced = (np.arange(rest) + 0.5) * len(names) / (rest or 1)
        others = names[evenly_spaced.astype(int)]
    else:
        others = names[:rest]
    copies = [log] * rounds
    copies.append(log[log["case"].isin(others)])
    renamed = [copy.assign(case=f"{number} " + copy["case"]) for number, copy in enumerate(copies)]
    return pd.concat(renamed, ignore_index=True)
