"""The definitions, as slow loops over whole minutes. They share no code with the product."""

import statistics
from itertools import groupby

AGGREGATES = {
    "sum": sum,
    "average": lambda values: statistics.fmean(values) if values else None,
    "median": lambda values: statistics.median(values) if values else None,
}


def cases_of(events):
    ordered = sorted(events, key=lambda e: (e["case"], e["start"], e["end"]))
    return [list(trace) for _, trace in groupby(ordered, lambda e: e["case"])]


def case_hours(trace, indicator):
    first, last = min(e["start"] for e in trace), max(e["end"] for e in trace)
    idle = sum(not any(e["start"] <= minute < e["end"] for e in trace) for minute in range(first, last))
    service = sum(e["end"] - e["start"] for e in trace)
    return {"time_in_process": last - first, "service_time": service, "waiting_time": idle}[indicator] / 60


def with_ready(events):
    return [
        event | {"ready": min(event["start"], max((e["end"] for e in trace[:index]), default=event["start"]))}
        for trace in cases_of(events)
        for index, event in enumerate(trace)
    ]


def event_hours(event, indicator):
    since, until = {"service_time": ("start", "end"), "waiting_time": ("ready", "start")}.get(
        indicator, ("ready", "end")
    )
    return (event[until] - event[since]) / 60


def attributed(events, step, attribution):
    moments = {
        "finish": lambda trace: [max(e["end"] for e in trace)],
        "arrival": lambda trace: [trace[0]["start"]],
        "any_event": lambda trace: [e["start"] for e in trace],
    }[attribution]
    return [trace for trace in cases_of(events) if any(moment in step for moment in moments(trace))]


def effort(events, step):
    started = [e for e in events if e["start"] in step]
    return {
        "unique_resources": len({e["resource"] for e in started if e["resource"]}),
        "process_active_time": sum(e["end"] - e["start"] for e in started) / 60,
    }


def flows(spans, step):
    return {
        "arrival_rate": sum(entry in step for entry, _ in spans),
        "finish_rate": sum(leaving in step for _, leaving in spans),
        "cases_in_process": sum(entry < step.stop <= leaving for entry, leaving in spans),
    }


def general(events, step, attribution="finish"):
    spans = [(trace[0]["start"], max(e["end"] for e in trace)) for trace in cases_of(events)]
    averages = {
        f"avg_{indicator}": AGGREGATES["average"](
            [case_hours(t, indicator) for t in attributed(events, step, attribution)]
        )
        for indicator in ("time_in_process", "service_time", "waiting_time")
    }
    return flows(spans, step) | effort(events, step) | averages


def visits(events, part_of):
    """(part, entry, exit, next part) of every stay."""
    found = []
    for trace in cases_of(with_ready(events)):
        runs = [(part, next(run)["ready"]) for part, run in groupby(trace, part_of)]
        ends = [*runs[1:], (None, max(e["end"] for e in trace))]
        found += [(part, entry, leaving, to) for (part, entry), (to, leaving) in zip(runs, ends, strict=True)]
    return found


def of_part(events, step, part_of, part):
    own = [e for e in with_ready(events) if part_of(e) == part]
    averages = {
        f"avg_{indicator}": AGGREGATES["average"]([event_hours(e, indicator) for e in own if e["end"] in step])
        for indicator in ("time_in_process", "service_time", "waiting_time")
    }
    counts = {"queue": sum(e["ready"] < step.stop <= e["start"] for e in own)}
    counts["event_count"] = sum(e["start"] in step for e in own)
    spans = [(entry, leaving) for at, entry, leaving, _ in visits(events, part_of) if at == part]
    return flows(spans, step) | effort(own, step) | averages | counts


def duration_feature(events, step, aggregation, indicator, aspect):
    started = [e for e in with_ready(events) if e["start"] in step]
    if aspect == "case":
        values = [case_hours(trace, indicator) for trace in attributed(events, step, "finish")]
    elif aspect == "activity":
        values = [event_hours(e, indicator) for e in started]
    else:
        people = {e["resource"] for e in started if e["resource"]}
        values = [sum(event_hours(e, indicator) for e in started if e["resource"] == who) for who in people]
    return AGGREGATES[aggregation](values)
