"""The question for a table whose reading is unclear, with the best guess at its opening and closing."""

import pandas as pd

from pmsd_assets.errors import InputError, UnclearTicketsError
from pmsd_assets.ingest.layout.profile import Profile, Time, title_of
from pmsd_assets.ingest.layout.role_words import hints


def with_ticket_guess(error: InputError, profile: Profile) -> InputError:
    """The same error with an offer of `opened` and `closed`, if two of the table's times could be those."""
    times = [time for time in profile.times if not hints(title_of(time), "planned")]
    filled = [time for time in times if profile.sample(time).notna().mean() > 1 / 2]
    if len(times) < 2 or not filled:
        return error

    def like_an_opening(time: Time) -> tuple[bool, pd.Timestamp]:
        return not hints(title_of(time), "opened"), profile.sample(time).mean()

    opened = min(filled, key=like_an_opening)

    def like_a_closing(time: Time) -> tuple[bool, bool, int]:
        title = title_of(time)
        return hints(title, "closed"), not hints(title, "updated"), profile.sample(time).count()

    later = [time for time in times if time != opened and profile.follows(time, opened)]
    if not later:
        return error
    closed = max(later, key=like_a_closing)
    offer = (
        "If a row is a ticket, set log.columns.opened and closed; "
        f"the best guess is {title_of(opened)!r} and {title_of(closed)!r}."
    )
    return UnclearTicketsError(
        error.place, error.cause, f"{error.remedy} {offer}", {"opened": opened, "closed": closed}
    )
