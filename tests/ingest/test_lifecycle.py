import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import read_event_log


def stretches(*rows, instances=None):
    """Rows of 'transition hour [resource]' of one activity, as (start hour, end hour, resource, resumed)."""
    words = [[*row.split(), "r"] for row in rows]
    frame = pd.DataFrame(
        {
            "case": "c",
            "activity": "a",
            "resource": [word[2] for word in words],
            "lifecycle": [word[0] for word in words],
            "timestamp": [f"2024-01-01 {word[1]}:00" for word in words],
            "concept:instance": instances,
        }
    )
    return [(e.start.hour, e.end.hour, e.resource, e.resumed) for e in read_event_log(frame).itertuples()]


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        (["SCHEDULE 1", "START 2", "Complete 3"], [(2, 3)]),
        (["started 2", "completed 3"], [(2, 3)]),
        (["complete 3", "start 2"], [(2, 3)]),
        (["start 1", "start 2", "complete 3", "complete 4"], [(1, 3), (2, 4)]),
        (["start 1 ann", "start 2 bo", "complete 3 bo", "complete 4 ann"], [(1, 4), (2, 3)]),
        (["start 1", "start 2", "complete 2", "complete 3"], [(1, 2), (2, 3)]),
        (["complete 1", "start 1", "start 2", "complete 3"], [(1, 1), (2, 3)]),
        (["start 1", "ate_abort 2", "schedule 3", "withdraw 4"], [(1, 2)]),
        (["start 1 ann", "schedule 2 bo", "withdraw 3 bo", "complete 4 ann"], [(1, 4)]),
        (["start 1", "schedule 2", "withdraw 3", "complete 4"], [(1, 4)]),
        (["start 1 ann", "withdraw 2 ann", "start 3 bo", "complete 4 bo"], [(1, 2), (3, 4)]),
        (["start 1", "complete 2", "start 5"], [(1, 2), (5, 5)]),
        (["complete 1", "start 2", "complete 3"], [(1, 1), (2, 3)]),
        (["Accepted 1", "Queued 2", "Completed 3"], [(1, 1), (2, 2), (3, 3)]),
        (["Open 1", "Waiting 2", "Assign 3", "Closed 4", "Complete 5"], [(hour, hour) for hour in range(1, 6)]),
    ],
)
def test_pairing(rows, expected):
    assert [stretch[:2] for stretch in stretches(*rows)] == expected


def test_a_suspension_is_no_work():
    found = stretches("start 1 ann", "suspend 2 ann", "resume 5 bo", "suspend 6 bo", "ate_abort 9 bo")
    assert found == [(1, 2, "ann", False), (5, 6, "bo", True), (9, 9, "bo", True)]


def test_instance_identifiers_decide_unless_they_only_number_rows():
    rows = "start 1", "start 2", "complete 3", "complete 4"
    assert [s[:2] for s in stretches(*rows, instances=list("xyyx"))] == [(1, 4), (2, 3)]
    assert [s[:2] for s in stretches(*rows, instances=list("wxyz"))] == [(1, 3), (2, 4)]


@given(st.lists(st.tuples(st.integers(0, 10), st.integers(0, 10)), min_size=1, max_size=6), st.randoms())
def test_shuffled_pairs_of_distinct_people_come_back(spans, random):
    spans = [(start, start + length, f"r{index}", False) for index, (start, length) in enumerate(spans)]
    rows = [row for start, end, who, _ in spans for row in (f"start {start} {who}", f"complete {end} {who}")]
    random.shuffle(rows)
    assert sorted(stretches(*rows)) == sorted(spans)


def test_artificial_rows_are_no_resources():
    names = ["Start", "Drill", "End", "Start"]
    frame = pd.DataFrame({"case": 1, "activity": names, "resource": [*names[:3], "Ann"], "timestamp": "2024-01-01"})
    assert read_event_log(frame)["resource"].fillna("").tolist() == ["", "Drill", "", "Ann"]
