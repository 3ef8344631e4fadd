"""Everyday names, such as demand or people[Check], to the model's and back. The model's own names always win."""

import re

from pmsd_assets.errors import InputError, suggest
from pmsd_assets.forecast.yearly import HOLIDAY_STRENGTH, SEASON_STRENGTH
from pmsd_assets.sdlog.catalogue import ARRIVALS, FINISHES, SERVICE, STOCK, TIME_IN_PROCESS, part_of, scope_name
from pmsd_assets.whatif.baseline import Baseline
from pmsd_assets.whatif.levers.activities import AUTOMATED, DURATION, LOGGED, REWORK, SKIPPED, WAIT

_PEOPLE = "people staff headcount resources agents"
_TIME = "lead_time cycle_time time_in_process resolution_time"
# By the model's name, what people call it. Answers use the first.
_VARIABLES = {
    ARRIVALS: "demand arrivals",
    STOCK: "backlog open_cases wip",
    FINISHES: "throughput",
    TIME_IN_PROCESS: _TIME,
    "staff": _PEOPLE,
    DURATION: "duration durations",
    SERVICE: "service_time handling_time",
    WAIT: "wait waits waiting waiting_time delay",
    SKIPPED: "skipped skip",
    AUTOMATED: "automated automate",
    REWORK: "rework",
    "efficiency": "efficiency",
    SEASON_STRENGTH: "season",
    HOLIDAY_STRENGTH: "holidays",
}
_RESULTS = {"backlog": _VARIABLES[STOCK], "time_in_process": _TIME, "resources": _PEOPLE, "p50": "median"}
EVERYDAY = [words.split()[0].replace("_", " ") for words in _VARIABLES.values()]
_OF_POOLS = ("staff", "service_factor", "efficiency")


def variable_of(typed: str, baseline: Baseline, place: str) -> str:
    """The model's name for what the user wrote; the text itself if that is nothing known.

    Args:
        typed: Such as `demand` or `people[Check]`.
        baseline: Gives the variables, pools and activities.
        place: Where it is written, for error messages.

    Raises:
        InputError: It names a lever, but no pool or activity of the log.
    """
    draft = baseline.draft
    if typed in (*draft.equations, *draft.aliases, *draft.history.values):
        return typed
    word, part = _split(typed)
    base = _meaning(word, _VARIABLES) or word
    if part:
        return _lever_of_part(base, part, baseline, place) or typed
    if base == DURATION:
        base = "service_factor"
    is_known = base in (*draft.equations, *draft.aliases, *LOGGED)
    return base if is_known else typed


def _lever_of_part(base: str, part: str, baseline: Baseline, place: str) -> str | None:
    """The lever `base` of the activity that is called `part`, or else of the pool."""
    activities = {}
    if baseline.cases:
        activities = _by_folded(baseline.cases.time_spent["activity"].tolist())
    activity = activities.get(part) or activities.get(part.casefold())
    if base in (*LOGGED, SERVICE) and activity:
        lever = DURATION if base == SERVICE else base
        return lever + scope_name("activity", activity)
    pool = pool_of(part, baseline)
    if base in (*_OF_POOLS, DURATION, SERVICE) and pool:
        lever = base if base in _OF_POOLS else "service_factor"
        return lever + scope_name("organisation", pool)
    if base in LOGGED and activities:
        raise InputError(place, f"the log has no activity {part!r}", suggest(part, set(activities.values())))
    if base in _OF_POOLS and baseline.pool_names:
        raise InputError(place, f"the model has no pool {part!r}", suggest(part, baseline.pool_names.values()))
    return None


def pool_of(typed: str, baseline: Baseline) -> str | None:
    """The pool with this name, or the one that does most of this activity."""
    pools: dict[str, str] = {}
    if baseline.cases:
        rows = baseline.cases.time_spent.dropna(subset="pool").sort_values("tasks", kind="stable")
        pools |= zip(rows["activity"], rows["pool"], strict=True)
    # Later entries win: a pool's name over an activity's, and its name in the model over both.
    pools |= {name: pool for pool, name in baseline.pool_names.items()}
    pools |= {pool: pool for pool in baseline.pool_names}
    names = _by_folded(list(pools))
    name = names.get(typed) or names.get(typed.casefold())
    return pools[name] if name and pools[name] in baseline.pool_names else None


def result_of(typed: str) -> tuple[str, str | None]:
    """A goal's result by the summary's name, such as `within_5d` for `within 5 days`; and its segment."""
    word, part = _split(typed)
    if word.startswith("within"):
        return "within_" + word.removeprefix("within").replace("_", ""), part or None
    return _meaning(word, _RESULTS) or word, part or None


def everyday_name(lever: str, baseline: Baseline) -> str:
    """The shortest way to write a lever, such as `people[Check]` for `staff[organisation=role 2]`."""
    base = lever.partition("[")[0]
    part = part_of(lever)
    if "[organisation=" in lever:
        part = baseline.pool_names.get(part, part)
    meaning = DURATION if base == "service_factor" else base
    word = _VARIABLES.get(meaning, base).split()[0]
    candidates = [f"{word}[{part}]", f"{base}[{part}]"] if part else [word]
    # A short name serves only if it leads back to the same lever.
    for name in candidates:
        try:
            if variable_of(name, baseline, "") == lever:
                return name
        except InputError:
            continue
    return lever


def _split(typed: str) -> tuple[str, str]:
    """`Lead time` as `lead_time`, and what stands in its brackets without a level."""
    word, _, rest = typed.strip().partition("[")
    part = re.sub(r"^(activity|organisation)=", "", rest.removesuffix("]"))
    return re.sub(r"[\s-]+", "_", word.strip().casefold()), part


def _meaning(word: str, vocabulary: dict[str, str]) -> str | None:
    return next((name for name, words in vocabulary.items() if word in words.split()), None)


def _by_folded(names: list[str]) -> dict[str, str]:
    return {name.casefold(): name for name in names} | {name: name for name in names}
