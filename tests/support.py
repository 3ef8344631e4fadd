"""What several test modules build on."""

import time

import dagster as dg
import numpy as np
import pandas as pd
import pytest

from benchmarks.real_logs import FOLDER
from pmsd_assets import read_log
from pmsd_assets.config.study import Study
from pmsd_assets.config.window import Window
from pmsd_assets.defs.catalog import define_assets, study_definitions
from pmsd_assets.defs.common.scope import StudyScope
from pmsd_assets.defs.runs.direct import compute
from pmsd_assets.ingest.reading import raw_log_of
from pmsd_assets.lake.clean_parts import read_clean_log
from pmsd_assets.lake.drop_parts import raw_part_of
from pmsd_assets.lake.storage import Artefact
from pmsd_assets.sdlog.variable_table import sd_log
from pmsd_assets.whatif.replaying import replay_tables

needs_real_logs = pytest.mark.skipif(not FOLDER.is_dir(), reason="the public logs are not in ../shared/logs")


def study(**settings):
    return Study.model_validate({"name": "test", **settings, "log": {"path": "none", **settings.get("log", {})}})


def log_of(*rows):
    """Rows of (case, activity, resource, start, end), with times as 'day hour:minute' in January 2024."""
    frame = pd.DataFrame(rows, columns=["case", "activity", "resource", "start", "end"])
    return frame.assign(**{c: pd.to_datetime("2024-01-" + frame[c], format="%Y-%m-%d %H:%M") for c in ("start", "end")})


def log_of_traces(traces, hours=None):
    """A case a day. Each activity starts as the one before it ends, and takes its `hours`, or else one."""
    rows = []
    for number, trace in enumerate(traces):
        now = pd.Timestamp("2024-01-01 08:00", tz="UTC") + pd.Timedelta(days=number)
        for activity in trace:
            start, now = now, now + pd.Timedelta(hours=(hours or {}).get(activity, 1))
            rows.append((f"c{number:04}", activity, "clerk", start, now))
    return pd.DataFrame(rows, columns=["case", "activity", "resource", "start", "end"])


def neglected_tickets(days, a_day):
    """A live export in which a quarter of the tickets never close. The others take 4 days on average."""
    random = np.random.default_rng(0)
    count = round(days * a_day)
    today = pd.Timestamp("2025-01-01")
    opened = today - pd.to_timedelta(np.sort(random.uniform(0, days, count))[::-1], unit="D")
    closed = opened + pd.to_timedelta(random.exponential(4, count), unit="D")
    is_closed = (closed < today) & (np.arange(count) % 4 > 0)
    return pd.DataFrame({"id": range(count), "opened": opened.floor("s"), "closed": closed.floor("s").where(is_closed)})


def assets(frame, *names, window="1d", **settings):
    """The assets of a log in memory, with all that they need."""
    return compute(study(**settings), window, *names, known={"raw_log": raw_part_of(raw_log_of(frame))})


def read_event_log(source, **settings):
    return read_log(source, **settings).events


def read_sd_log(study, window):
    """As `pmsd sdlog` does."""
    return sd_log(*read_clean_log(study), window, study)


def table(frame, name, window="1d", **settings):
    return assets(frame, name, window=window, **settings)[name].table


def series_table(training_share=1.0, **variables):
    """A model table of daily steps from given series, for the steps that need no log."""
    steps = len(next(iter(variables.values())))
    index = {
        "step_start": pd.date_range("2024-01-01", periods=steps, tz="UTC"),
        "split": np.where(np.arange(steps) < training_share * steps, "train", "holdout"),
        "calendar_slot": np.arange(steps) % 7,
    }
    return pd.DataFrame(index | {"arrival_rate": 0.0} | variables)


def stock_series(arrivals, finish, start=0.0):
    """Flows and stock, where finish(step, stock before, arrivals) gives the finish rate."""
    stock, finishes = [start], []
    for step, arrived in enumerate(arrivals):
        finishes.append(finish(step, stock[-1], arrived))
        stock.append(stock[-1] + arrived - finishes[-1])
    return {"arrival_rate": arrivals * 1.0, "finish_rate": np.array(finishes), "cases_in_process": np.array(stock[1:])}


def model_assets(steps, *names, **settings):
    """The assets of a ready model table."""
    own = study(**settings, log={"kind": "sd_log"})
    too_short_to_replay = replay_tables(
        steps[:3].assign(cases_in_process=0.0), steps[:3], None, Window.parse("1d"), own
    )
    return compute(
        own,
        "1d",
        *names,
        known={"model_table": Artefact(steps), "replays": Artefact(too_short_to_replay[0], facts={"move": 0})},
    )


def series_of(answer, variable, column="mean"):
    return answer.series.loc[answer.series["variable"] == variable, column].to_numpy()


def result_of(answer, measure, column="value"):
    return answer.summary.set_index("measure").loc[measure, column]


def wait_until(condition, log=None, seconds=200):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, log.read_text()[-4000:] if log else "it never happened"
        time.sleep(0.01 if log is None else 0.5)


def scope_of(study, lake):
    return define_assets(StudyScope(study, lake))


def materialise(study, lake, selection, window=None, **options):
    """As the UI or `dagster asset materialize` would."""
    defs = study_definitions(study, lake)
    everything = [*defs.assets, *defs.asset_checks]
    return dg.materialize(
        everything, selection=selection, partition_key=window, resources=defs.resources, raise_on_error=False, **options
    )


def drawn_forecast(page):
    """The changed forecast as the report's chart has it, by the columns of the series."""
    band, line = page.evaluate("document.querySelector('#forecast [data-chart]').data.slice(-2).map((t) => t.y)")
    steps = len(band) // 2
    return {"mean": line[-steps:], "upper": band[:steps], "lower": band[: steps - 1 : -1]}
