"""Which open cases will be late, and which of them a push could still save."""

import pandas as pd

from pmsd_assets.config.questions import Questions
from pmsd_assets.forecast.future import last_day_before
from pmsd_assets.report.date_sentences import chance
from pmsd_assets.report.sentences import day
from pmsd_assets.report.text_tables import Rows
from pmsd_assets.whatif.cases.case_records import CLOSED_SINCE
from pmsd_assets.whatif.verdicts import flagged

# A case with a smaller chance to finish in time is at risk.
_SAFE_CHANCE = 0.8
# A due date that is nearer needs no year.
_NEAR = pd.Timedelta(days=300)


def has_own_dates(open_cases: pd.DataFrame) -> bool:
    return bool(open_cases["own_due"].notna().any())


def goes_by_own_dates(open_cases: pd.DataFrame, questions: Questions) -> bool:
    """They count wherever there are any, unless only one day for all cases was asked for."""
    is_common_day_wanted = questions.due and not questions.due_column
    return has_own_dates(open_cases) and not is_common_day_wanted


def due_date_sentence(open_cases: pd.DataFrame, today: pd.Timestamp, column: str, verdict: str) -> str:
    """How many are overdue, and how many more will be. `verdict` is the backlog's."""
    dated = open_cases[open_cases["own_due"].notna()]
    ahead = dated[dated["own_due"] > today]
    text = f"Of the {len(dated):,} open cases with a date in {column!r}, {len(dated) - len(ahead):,} are past it."
    if len(ahead):
        missing = (1 - ahead["chance_in_time"]).sum()
        text += f" About {missing:,.0f} of the other {len(ahead):,} will miss theirs."
    return flagged(text, verdict)


def saveable_rows(open_cases: pd.DataFrame, today: pd.Timestamp, most: int, by_own_date: bool) -> Rows:
    """The cases at risk whose day is still ahead; first those that twice the pace would help most.

    At twice the pace, a chance of 60% to be late becomes 60% * 60%. That helps a hopeless case as little as a safe one.

    Args:
        open_cases: With their chances.
        today: Where the forecast starts.
        most: How many to list.
        by_own_date: Whether each is due on its own date, or all on the day `due`.
    """
    cases = open_cases
    if by_own_date:
        cases = cases[cases["own_due"] > today]
        cases = cases.assign(chance=cases["chance_in_time"], due=cases["own_due"].map(last_day_before))
    cases = cases[(cases["chance"] < _SAFE_CHANCE) & (cases["status"] != CLOSED_SINCE)]
    hurried = 1 - (1 - cases["chance"]) ** 2
    cases = cases.assign(hurried=hurried, gain=(hurried - cases["chance"]).round(2))
    listed = cases.sort_values(["gain", "due"], ascending=[False, True], kind="stable").head(most)
    rows = [["Can be saved", "Status", "Days", "Due", "Chance", "If twice as fast"]]
    for row in listed.itertuples():
        due = f"{row.due.day} {row.due:%b}"
        if row.due >= today.tz_localize(None) + _NEAR:
            due += f" {row.due.year}"
        rows.append([row.case, row.status, _age(row.age_days), due, chance(row.chance), chance(row.hurried)])
    return rows if len(listed) else []


def chosen_rows(open_cases: pd.DataFrame, chosen: pd.DataFrame, most: int) -> Rows:
    """The chosen cases that are open, the slowest first."""
    own = open_cases[open_cases["case"].isin(chosen.loc[~chosen["is_done"], "case"])]
    if own.empty:
        return []
    rows = [["Case", "Status", "Days open", f"Done by {day(own['due'].iloc[0])}", "Even odds by"]]
    for row in own.sort_values("chance", kind="stable").head(most).itertuples():
        likely = "later" if pd.isna(row.likely_day) else day(row.likely_day)
        rows.append([row.case, row.status, _age(row.age_days), chance(row.chance), likely])
    return rows


def _age(days: float) -> str:
    return f"{days:,.1f}" if days < 10 else f"{days:,.0f}"
