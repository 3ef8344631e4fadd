import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pmsd_assets
from pmsd_assets.discovery.rules import STOCK_BALANCE
from pmsd_assets.equations.equation import Block, Equation, to_table
from pmsd_assets.equations.syntax import parse
from pmsd_assets.process.generator import Sequel, SupportDesk, support_desk_log
from pmsd_assets.sd.drift import drift_warnings, extended_drift, extended_history
from tests.support import series_table, stock_series

HALF = to_table(
    [Block("finish_rate", "given", (Equation("finish_rate", parse("lag(cases_in_process, 1) / 2")), STOCK_BALANCE))]
)


def relations(*rows):
    return pd.DataFrame(rows, columns=["source", "target", "sign"], dtype="str").assign(lag=0, kind="linear")


def drift_of(share_later, before=(), after=(), settings="same"):
    series = stock_series(np.full(50, 10), lambda step, stock, _: stock * (0.5 if step < 40 else share_later), 20)
    steps = series_table(0.7, **series)
    history = extended_history(None, HALF, relations(*before), steps[:40], "same")
    drift = extended_drift(None, history, steps[:40], None)
    history = extended_history(history, HALF, relations(*after), steps, settings)
    assert extended_history(history, HALF, relations(*after), steps, settings) is history
    return extended_drift(drift, history, steps, None)


def test_the_previous_model_is_scored_on_the_new_steps_alone():
    assert drift_warnings(drift_of(0.5)) == []
    stalled = drift_of(0.0)
    stock = stalled.set_index("subject").loc["cases_in_process"]
    assert (stock["new_steps"], stock["usual_error"], stock["drifted"]) == (10, 0, True)
    assert stock["error"] == pytest.approx(550 / 750)
    assert stalled["kind"][0] == "first_model"


def test_relations_that_appear_vanish_or_turn_are_named_unless_the_settings_changed():
    before, after = (
        [("a", "b", "+"), ("c", "d", "+"), ("e", "f", "+")],
        [("b", "a", "+"), ("c", "d", "-"), ("g", "h", "+")],
    )
    found = drift_warnings(drift_of(0.5, before, after))
    assert found == ["g and h: relation appeared", "e and f: relation vanished", "c and d: sign changed"]
    assert drift_warnings(drift_of(0.0, before, after, "other")) == []


@pytest.mark.slow
def test_a_drop_from_a_slower_desk_warns_and_fails_a_strict_run(pmsd):
    log = support_desk_log(SupportDesk(weeks=16, drift=0), 4, Sequel(weeks=3, service=2))
    early = log["case"].isin(log.loc[log["start"] < "2025-04-26", "case"])
    Path("drops").mkdir()
    log[early].to_csv("drops/a.csv", index=False)
    Path("s.yaml").write_text(
        "name: s\nlog: {path: drops}\nwindows: 1d\nautomation: {max_error: {cases_in_process: 0.2}}"
    )
    run = "run", "s.yaml", "--json", "--select", "model_drift", "--select", "validation_report"
    status, out, _ = pmsd(*run)
    assert (status, json.loads(out)["log"]["events"]) == (0, early.sum())
    log[~early].to_csv("drops/b.csv", index=False)
    assert pmsd("status", "s.yaml")[1].startswith("s: stale")
    status, out, err = pmsd(*run, "--strict")
    assert (status, "the error of cases_in_process jumped" in err) == (1, True)
    faults = json.loads(out)["strict_faults"]
    assert "no_drift [1d] warns" in faults
    assert "above the limit of 20.0%" in faults[-1]
    assert pmsd(*run, "--strict")[0] == 1
    assert pmsd(*run, "--force")[0] == 0
    assert pmsd_assets.load("s", "model_drift")["revision"].unique().tolist() == [1, 2]
    assert "no_drift: Since the last model" in pmsd("status", "s")[1]
    status, out, _ = pmsd("run", "missing.csv", "--json")
    assert (status, json.loads(out)["error"]["cause"]) == (2, "no such file")
