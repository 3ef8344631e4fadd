"""Lifecycle rows to activity instances.

A suspended instance becomes one row per stretch of work, so that the pause is waiting and each
stretch keeps its resource. Stretches after the first are marked `resumed`.
"""

from itertools import groupby

import numpy as np
import pandas as pd

# The order counts: the codes that open work come before those that close it. A plain row is an event by itself.
_PLAIN = 0
_START = 1
_RESUME = 2
_SUSPEND = 3
_COMPLETE = 4
_ABORT = 5
_WITHDRAW = 6
_SKIP = 7
_WAITING = 8
_TRANSITIONS = {
    "start": _START,
    "resume": _RESUME,
    "suspend": _SUSPEND,
    "complete": _COMPLETE,
    **dict.fromkeys(["ate_abort", "pi_abort", "abort", "abort_activity", "abort_case"], _ABORT),
    "withdraw": _WITHDRAW,
    **dict.fromkeys(["autoskip", "manualskip"], _SKIP),
    **dict.fromkeys(["schedule", "assign", "reassign"], _WAITING),
    "unknown": _PLAIN,
}
_SPELLINGS = {
    **dict.fromkeys(
        ["started", "begin", "beginn", "anfang", "gestartet", "début", "debut", "inicio", "início", "inizio"], "start"
    ),
    **dict.fromkeys(["completed", "end", "ended", "finish", "finished", "stop", "stopped", "done"], "complete"),
    **dict.fromkeys(["ende", "beendet", "abgeschlossen", "fin", "fine", "fim", "einde"], "complete"),
    "scheduled": "schedule",
    "assigned": "assign",
    "suspended": "suspend",
    "resumed": "resume",
    "withdrawn": "withdraw",
    "aborted": "abort",
}

# The row that opens a stretch, the row that closes it, and whether it goes on with earlier work.
_Stretch = tuple[int, int, bool]


def transition_codes(lifecycle: pd.Series) -> np.ndarray:
    """What each row of one file does to its activity instance.

    Args:
        lifecycle: The file's lifecycle column as text.

    Returns:
        A code per row; 0 makes the row an event by itself. All are 0 if the column holds statuses: at most
        half of its values are transitions, or none is a start or a complete.
    """
    index, distinct = pd.factorize(lifecycle, use_na_sentinel=False)
    words = pd.Series(distinct).str.strip().str.lower()
    if set(words.dropna()) <= {*_TRANSITIONS, *_SPELLINGS}:
        words = words.replace(_SPELLINGS)
    codes = words.map(_TRANSITIONS).take(index)
    mostly_statuses = codes.notna().sum() <= lifecycle.notna().sum() / 2
    if mostly_statuses or not codes.isin([_START, _COMPLETE]).any():
        return np.full(len(lifecycle), _PLAIN)
    return codes.fillna(_PLAIN).to_numpy("int64")


def looks_like_lifecycle(values: pd.Series) -> bool:
    """Whether some text values are all transitions, with both a start and a complete among them."""
    spelled = {value.strip().lower() for value in values.unique()}
    words = {_SPELLINGS.get(word, word) for word in spelled}
    return {"start", "complete"} <= words <= _TRANSITIONS.keys()


def opens_work(transitions: pd.Series) -> pd.Series:
    return transitions.isin([_START, _RESUME])


def may_stay_open(transitions: pd.Series) -> pd.Series:
    """Whether each row leaves its task under way or waiting, if nothing follows it."""
    return transitions.isin([_START, _RESUME, _WAITING])


def with_unworked_cases(rows: pd.DataFrame) -> tuple[pd.DataFrame, pd.Series]:
    """A case in which no work ever starts has arrived all the same, so its rows become plain events.

    Returns:
        The rows, and whether each is the last of such a case and leaves it waiting.
    """
    code = rows["transition"]
    shows_work = (code <= _RESUME) | (code == _COMPLETE)
    if shows_work.all():
        return rows, ~shows_work
    unworked = ~shows_work.groupby(rows["case"], sort=False).transform("any")
    in_order = rows[unworked].sort_values("start", kind="stable")
    last = in_order.groupby(["case", "activity"], sort=False).tail(1)
    is_waiting = pd.Series(rows.index.isin(last.index[last["transition"] == _WAITING]), rows.index)
    return rows.assign(transition=code.mask(unworked, _PLAIN)), is_waiting


def names_instances(rows: pd.DataFrame) -> bool:
    """Whether `instance` joins the transitions of an instance. One that is new on every row does not."""
    keys = ["case", "activity", "instance"]
    named = rows.loc[rows["instance"].notna() & rows["transition"].between(_START, _WITHDRAW), [*keys, "transition"]]
    return bool(named.drop_duplicates().duplicated(keys).any())


def pair_transitions(rows: pd.DataFrame, by_instance: bool) -> pd.DataFrame:
    """Join rows (`transition`, `instance`, and a time in `start` and `end`) into stretches of work.

    Overlapping instances close first in, first out, and by the same resource where there is one.
    A start that never closes, or a complete that never started, is an instant event. A stretch keeps the
    `transition` of its last row.

    Args:
        rows: The usable parsed rows of whole cases.
        by_instance: Whether rows must share their `instance` to pair, besides their case and activity.

    Returns:
        A row per plain event and per stretch, in the order of the rows that close them, with `resumed` added.
    """
    paired = rows["transition"].to_numpy() != _PLAIN
    plain = rows[~paired].assign(resumed=False) if paired.any() else rows.assign(resumed=False)
    if not paired.any():
        return plain
    rows = rows[paired & (rows["transition"] <= _WITHDRAW)]
    keys = ["case", "activity", "instance"] if by_instance else ["case", "activity"]
    group = rows.groupby(keys, sort=False, dropna=False).ngroup().to_numpy()
    time = rows["start"].to_numpy("datetime64[us]").astype("int64")
    order = np.lexsort((time, group))
    code = rows["transition"].to_numpy()
    resource = pd.factorize(rows["resource"])[0]
    opener, closer, resumed = _stretches(group[order], time[order], code[order], resource[order])
    by_line = np.argsort(order[closer])
    opener = order[opener][by_line]
    closer = order[closer][by_line]
    stretches = rows.iloc[closer].assign(resumed=resumed[by_line])
    for column in rows:
        # The opening row gives the start and the resource, and whatever the closing row lacks.
        leads = column in ("start", "resource")
        if leads or stretches[column].hasnans:
            known = rows[column].notna().to_numpy()
            from_opener = known[opener] & (leads | ~known[closer])
            stretches[column] = rows[column].array.take(np.where(from_opener, opener, closer))
    return pd.concat([plain, stretches]).sort_index() if len(plain) else stretches


def _stretches(
    group: np.ndarray, time: np.ndarray, code: np.ndarray, resource: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The opening row, closing row and `resumed` of each stretch. The rows are sorted by group, then time."""
    # Most groups hold only completes and starts that the same resource completes in the very next row.
    same_worker = (group[1:] == group[:-1]) & (resource[1:] == resource[:-1])
    closed_next = np.append((code[1:] == _COMPLETE) & same_worker, False) & (code == _START)
    closes = np.insert(closed_next[:-1], 0, False)[: len(code)]
    has_start = np.isin(group, group[code == _START])
    lone = (code == _COMPLETE) & ~has_start
    tangled = np.isin(group, group[~(closed_next | closes | lone)])
    simple_closers = np.flatnonzero(~tangled & (code == _COMPLETE))
    simple_openers = simple_closers - closes[simple_closers]
    simple = np.column_stack([simple_openers, simple_closers, np.zeros_like(simple_closers)])
    times = time.tolist()
    codes = code.tolist()
    resources = resource.tolist()
    groups = group.tolist()
    others: list[_Stretch] = []
    for _, members in groupby(np.flatnonzero(tangled).tolist(), groups.__getitem__):
        others += _untangle(list(members), times, codes, resources)
    opener, closer, resumed = np.vstack([simple, np.array(others, dtype="int64").reshape(-1, 3)]).T
    return opener, closer, resumed.astype(bool)


def _untangle(members: list[int], time: list[int], code: list[int], resource: list[int]) -> list[_Stretch]:
    """The stretches of one group, row by row. `members` are its rows in order of time, and index the other lists."""
    stretches: list[_Stretch] = []
    # The opening row of each stretch under way, and whether it is resumed.
    running: dict[int, bool] = {}
    suspended = 0

    def close(row: int) -> None:
        nonlocal suspended
        if running:
            oldest = next(iter(running))
            opener = next((other for other in running if resource[other] == resource[row]), oldest)
            stretches.append((opener, row, running.pop(opener)))
            if code[row] == _SUSPEND:
                suspended += 1
        elif suspended and code[row] != _SUSPEND:
            stretches.append((row, row, True))
            suspended -= 1
        elif code[row] == _COMPLETE:
            stretches.append((row, row, False))

    withdrawals = [row for row in members if code[row] == _WITHDRAW]
    for _, tied in groupby((row for row in members if code[row] != _WITHDRAW), time.__getitem__):
        # Files list rows of the same instant in any order: earlier work closes before new work opens.
        batch = sorted(tied, key=code.__getitem__)
        openers = [row for row in batch if code[row] < _SUSPEND]
        later = []
        for row in batch[len(openers) :]:
            busy = {resource[other] for other in running}
            starting = {resource[other] for other in openers}
            if running and resource[row] not in starting - busy:
                close(row)
            else:
                later.append(row)
        for row in openers:
            resumes = code[row] == _RESUME and suspended > 0
            running[row] = resumes
            if resumes:
                suspended -= 1
        for row in later:
            close(row)
    # By the standard, what is withdrawn never started. So it ends only its own person's work, if nothing else does.
    for row, resumed in running.items():
        later_withdrawals = (other for other in withdrawals if time[other] >= time[row])
        own = (other for other in later_withdrawals if resource[other] == resource[row])
        stretches.append((row, next(own, row), resumed))
    return stretches
