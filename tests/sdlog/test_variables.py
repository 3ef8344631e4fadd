from collections import Counter
from itertools import product

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from pmsd_assets.config.variables import Feature
from pmsd_assets.errors import InputError
from tests.sdlog import obvious
from tests.support import assets, log_of, table

MONDAY = pd.Timestamp("2024-01-01", tz="UTC")
INDICATORS, ASPECTS = ("service_time", "waiting_time", "time_in_process"), ("case", "activity", "resource")


@st.composite
def event(draw):
    # Half hours make ties and events on the edge of a step common.
    start = 30 * draw(st.integers(0, 100))
    return {
        "case": draw(st.sampled_from("1234")),
        "activity": draw(st.sampled_from("abc")),
        "resource": draw(st.sampled_from(["ann", "bo", None])),
        "start": start,
        "end": start + 30 * draw(st.integers(0, 20)),
    }


LOGS = st.lists(event(), min_size=1, max_size=14)


def frame_of(events):
    frame = pd.DataFrame(events)
    return frame.assign(**{c: MONDAY + pd.to_timedelta(frame[c], unit="min") for c in ("start", "end")})


def steps_of(events, sd_log, length):
    """Each row with its range of minutes, after checking that the rows cover the log."""
    first, last = min(e["start"] for e in events) // length, max(e["end"] for e in events) // length
    starts = [number * length for number in range(first, last + 1)]
    assert sd_log["step_start"].tolist() == [MONDAY + pd.Timedelta(minutes=start) for start in starts]
    rows = sd_log.astype(object).where(sd_log.notna(), None).to_dict("records")
    return [(row, range(start, start + length)) for row, start in zip(rows, starts, strict=True)]


@given(
    LOGS, st.sampled_from([("2h", 120), ("8h", 480), ("1d", 1440)]), st.sampled_from(["finish", "arrival", "any_event"])
)
def test_general_variables_equal_the_obvious_ones(events, window, attribution):
    sd_log = table(frame_of(events), "sd_log", window[0], variables={"attribution": attribution})
    for row, step in steps_of(events, sd_log, window[1]):
        expected = obvious.general(events, step, attribution)
        assert list(row) == ["step_start", "active", *expected]
        assert {name: row[name] for name in expected} == pytest.approx(expected)


@given(LOGS, st.sampled_from(["activity", "resource", "organisation", "group"]))
def test_levels_equal_the_obvious_ones(events, level):
    events = [e | {"team": "x" if e["resource"] == "ann" else "y"} for e in events]
    first = events[0]["activity"]
    part_of, settings = {
        "activity": (lambda e: e["activity"], {"levels": level}),
        "resource": (lambda e: e["resource"] or "(none)", {"levels": level}),
        "organisation": (lambda e: e["team"], {"organisation_column": "team"}),
        "group": (lambda e: "g" if e["activity"] == first else "(none)", {"groups": {"g": first}}),
    }[level]
    found = assets(frame_of(events), "sd_log", "handovers", window="8h", variables=settings)
    for (row, step), part in product(steps_of(events, found["sd_log"].table, 480), set(map(part_of, events))):
        expected = obvious.of_part(events, step, part_of, part)
        assert {name: row[f"{name}[{level}={part}]"] for name in expected} == pytest.approx(expected)
    moves = Counter((leaving // 480, at, to) for at, _, leaving, to in obvious.visits(events, part_of) if to)
    rows = found["handovers"].table.itertuples()
    assert {((r.step_start - MONDAY) // pd.Timedelta(hours=8), r.source, r.target): r.cases for r in rows} == moves


@given(LOGS)
def test_the_validator_table_equals_the_obvious_one(events):
    combinations = list(product(obvious.AGGREGATES, INDICATORS, ASPECTS))
    features = [dict(zip(("aggregation", "indicator", "aspect"), cell, strict=True)) for cell in combinations]
    features += [{"indicator": "count", "aspect": aspect} for aspect in ASPECTS]
    sd_log = table(frame_of(events), "sd_log", "8h", variables={"features": features})
    for row, step in steps_of(events, sd_log, 480):
        for how, indicator, aspect in combinations:
            expected = obvious.duration_feature(events, step, how, indicator, aspect)
            assert row[f"{how.replace('average', 'avg')}_{indicator}_per_{aspect}"] == pytest.approx(expected)
        for aspect in ASPECTS:
            assert row[f"{aspect}_count"] == len({e[aspect] for e in events if e["start"] in step} - {None})


def test_attributes_of_events_count_each_time_and_those_of_cases_once():
    log = log_of(*[(case, "a", "r", f"{day} 09:00", f"{day} 10:00") for case, day in ("11", "11", "21", "12")])
    log = log.assign(cost=[1, 2, 9, None], amount=[100, 100, 50, 100], channel=["web", "web", "mail", "web"])
    features = [
        {"indicator": indicator, "aspect": "numerical", "attribute": name, "aggregation": how}
        for indicator, name, how in product(["value", "count"], ["cost", "amount"], obvious.AGGREGATES)
    ]
    features.append({"indicator": "count", "aspect": "categorical", "attribute": "channel"})
    first, second = table(log, "sd_log", variables={"features": features}).to_dict("records")
    expected = {"sum_value_of_cost": 12, "avg_value_of_cost": 4, "median_value_of_cost": 2, "avg_count_of_cost": 1.5}
    expected |= {"sum_value_of_amount": 150, "count[channel=web]": 1, "count[channel=mail]": 1}
    assert {name: first[name] for name in expected} == expected
    assert (second["sum_value_of_amount"], second["count[channel=web]"]) == (0, 0)
    assert pd.isna(second["avg_value_of_cost"])
    with pytest.raises(InputError, match="'channel' does not hold plain numbers"):
        table(log, "sd_log", variables={"features": [features[0] | {"attribute": "channel"}]})


def test_exactly_the_cells_of_table_3_are_valid():
    valid = set()
    for how, indicator, aspect in product(
        [*obvious.AGGREGATES, None], [*INDICATORS, "count", "value"], [*ASPECTS, "numerical", "categorical"]
    ):
        try:
            Feature(aggregation=how, indicator=indicator, aspect=aspect, attribute=None if aspect in ASPECTS else "x")
            valid.add((how, indicator, aspect))
        except ValidationError:
            continue
    aggregated = [*product(INDICATORS, ASPECTS), ("value", "numerical"), ("count", "numerical")]
    plain = [*product(["count"], [*ASPECTS, "categorical"]), ("value", "categorical")]
    assert valid == {(how, *cell) for how in obvious.AGGREGATES for cell in aggregated} | {(None, *c) for c in plain}
    with pytest.raises(ValidationError, match="one number per step, so it has no average"):
        Feature(aggregation="average", indicator="count", aspect="activity")


def test_roles_are_discovered_when_no_column_names_the_organisation(desk):
    sd_log = table(desk, "sd_log", variables={"levels": "organisation"})
    specialists = sd_log["event_count[organisation=role 2]"].sum()
    assert specialists == (desk["activity"] == "Investigate").sum()
