from collections import Counter
from itertools import combinations

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pmsd_assets.config.devs_settings import StateSettings
from pmsd_assets.devs import regions
from pmsd_assets.devs.regions import find_regions
from pmsd_assets.devs.transitions import transition_system
from pmsd_assets.errors import InputError
from pmsd_assets.process.pm4py_loader import import_pm4py
from tests.support import log_of_traces

TRACES = st.lists(st.text("abc", min_size=1, max_size=4), min_size=1, max_size=4)


def system_of(traces, most=1000, **states):
    return transition_system(log_of_traces(traces), StateSettings(**states), most, "here")


def named_edges(system):
    return {(system.name(s), a, system.name(t)): count for (s, a, t), count in system.frequencies.items()}


def is_region(states, edges, labels):
    crossings = {(edge[1], labels[edge], (edge[2] in states) - (edge[0] in states)) for edge in edges}
    return len(crossings) == len({(edge[1], labels[edge]) for edge in edges})


def all_regions(count, edges, labels):
    subsets = (set(own) for size in range(1, count) for own in combinations(range(count), size))
    return [states for states in subsets if is_region(states, edges, labels)]


@pytest.mark.parametrize(
    ("settings", "states"),
    [
        ({"view": "sequence", "horizon": 0}, ["[b]", "[b, a]", "[b, a, b]"]),
        ({"view": "multiset", "horizon": 0}, ["[b]", "[a, b]", "[a, b, b]"]),
        ({"view": "set", "horizon": 0}, ["[b]", "[a, b]", "[a, b]"]),
        ({"view": "sequence", "horizon": 2}, ["[b]", "[b, a]", "[a, b]"]),
        ({"direction": "future", "view": "sequence", "horizon": 0}, ["[a, b]", "[b]", "[]"]),
        ({"direction": "future", "horizon": 1}, ["[a]", "[b]", "[]"]),
    ],
)
def test_the_states_after_each_event(settings, states):
    system = system_of(["bab"], **settings)
    assert [system.name(state) for state in system.target] == states


@given(TRACES, st.sampled_from(["sequence", "multiset", "set"]), st.integers(1, 3))
def test_the_system_has_the_size_of_pm4pys(traces, view, horizon):
    names = {"case": "case:concept:name", "activity": "concept:name", "start": "time:timestamp"}
    log = log_of_traces(traces).rename(columns=names)
    theirs = import_pm4py().discover_transition_system(log, direction="backward", window=horizon, view=view)
    ours = system_of(traces, view=view, horizon=horizon)
    assert len(ours.states) == len(theirs.states)
    assert Counter(edge[1] for edge in ours.frequencies) == Counter(own.name for own in theirs.transitions)
    assert sum(ours.frequencies.values()) == len(log)


def test_too_many_states_name_the_setting():
    with pytest.raises(InputError, match=r"more than 5 states(?s:.*)devs\.states\.horizon"):
        system_of(["abcdefg"], most=5)


def test_too_many_ways_to_form_regions_name_the_setting(monkeypatch):
    monkeypatch.setattr(regions, "_MOST_CHECKS", 10)
    system = system_of(["abcd", "acbd"], horizon=0)
    with pytest.raises(InputError, match=r"devs\.group_size"):
        find_regions(list(system.frequencies), len(system.states), 32, "here")


def test_two_parallel_activities_give_the_four_places_of_their_net():
    system = system_of(["ab", "ba"], horizon=0)
    found = find_regions(list(system.frequencies), 4, 32, "here")
    assert {frozenset(map(system.name, region)) for region in found.minimal} == {
        frozenset(own) for own in (("start", "[a]"), ("start", "[b]"), ("[a]", "[a, b]"), ("[b]", "[a, b]"))
    }
    assert set(found.labels.values()) == {1}


def test_a_label_that_happens_twice_in_a_row_is_split():
    system = system_of(["aa"], view="sequence", horizon=0)
    found = find_regions(list(system.frequencies), 3, 32, "here")
    assert (found.labels, found.minimal) == ({(0, "a", 1): 1, (1, "a", 2): 2}, [[0], [1], [2]])


@given(TRACES, st.sampled_from(["multiset", "set"]), st.integers(0, 2))
def test_minimal_regions_equal_those_found_by_trying_every_set(traces, view, horizon):
    system = system_of(traces, view=view, horizon=horizon)
    edges, count = list(system.frequencies), len(system.states)
    found = find_regions(edges, count, 32, "here")
    every = all_regions(count, edges, found.labels)
    assert sorted(found.minimal) == sorted(sorted(own) for own in every if not any(other < own for other in every))


@given(TRACES, st.integers(1, 6), st.integers(0, 2))
def test_regions_keep_to_their_group_and_merged_states_allow_the_same_activities(traces, size, horizon):
    system = system_of(traces, view="multiset", horizon=horizon)
    edges = list(system.frequencies)
    found = find_regions(edges, len(system.states), size, "here")
    for region in found.minimal:
        assert len({state // size for state in region}) == 1
        assert is_region(set(region), edges, found.labels)
    assert sorted(state for members in found.classes for state in members) == list(range(len(system.states)))
    for members in found.classes:
        assert len({frozenset(edge[1] for edge in edges if edge[0] == state) for state in members}) == 1


def test_frequencies_count_the_events():
    assert named_edges(system_of(["ab", "ab", "b"])) == {
        ("start", "a", "[a]"): 2,
        ("start", "b", "[b]"): 1,
        ("[a]", "b", "[b]"): 2,
    }
