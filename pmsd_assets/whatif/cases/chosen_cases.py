"""The cases that a question names: by their ids, or by a column such as their epic."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from pmsd_assets.config.study import Study
from pmsd_assets.errors import InputError
from pmsd_assets.ingest.clock import local_moment
from pmsd_assets.process.cleaning import knows_open_cases
from pmsd_assets.process.periods import Log, case_table
from pmsd_assets.process.projection import Filter, case_filters


def chosen_cases_of(clean: Log, roles: Mapping[str, str], study: Study) -> pd.DataFrame:
    """A row per case of `questions.cases` and `questions.cases_with`; none if the study names none.

    Args:
        clean: The clean log.
        roles: By column of the export, its name in the log.
        study: The settings.

    Returns:
        Each `case`, when it `arrived`, and whether it `is_done` by what the export itself says.

    Raises:
        InputError: An id or a value is not in the log, or no case has all the values.
    """
    questions = study.questions
    filters = case_filters(clean, questions.cases_with, roles, "questions.cases_with")
    if questions.cases:
        filters.append(_filter_of_ids(clean, questions.cases))
    if not filters:
        no_times = pd.DatetimeIndex([clean.first])[:0]
        return pd.DataFrame({"case": pd.array([], "str"), "arrived": no_times, "is_done": np.zeros(0, bool)})

    (cases,) = clean.summaries(partial(passing_cases, filters=filters))
    if cases.empty:
        raise InputError("questions.cases_with", "no case has all of these values", "Ask for fewer at once.")
    is_done = cases["finished"] & knows_open_cases(clean, study)
    if study.whatif.today:
        # Whoever asks from a past day must not be told what came after it.
        is_done &= cases["end"] < local_moment(study.whatif.today, clean.first.tz)
    return pd.DataFrame({"case": cases["case"], "arrived": cases["start"], "is_done": is_done}).reset_index(drop=True)


def _filter_of_ids(clean: Log, ids: tuple[str, ...]) -> Filter:
    """Jira's JSON knows a case by a number, and people know it by its key."""
    try:
        return Filter.of(clean, "case", ids, "questions.cases", keeps_whole_cases=True)
    except InputError:
        if "key" not in clean.columns:
            raise
    return Filter.of(clean, "key", ids, "questions.cases", keeps_whole_cases=True)


def passing_cases(events: pd.DataFrame, filters: list[Filter]) -> pd.DataFrame:
    events = events[np.all([own.passes(events) for own in filters], axis=0)]
    return case_table(events).assign(case=events["case"].unique())
