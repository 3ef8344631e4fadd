"""What the name of a status says: that the case is closed, that it is open, or nothing sure."""

import re
from functools import cache

import pandas as pd

from pmsd_assets.config.log import LogSettings
from pmsd_assets.ingest.layout.role_words import hints, other_words, plain, words_of
from pmsd_assets.ingest.states import CLOSED, OPEN

# The patterns see a status as its words in lower case, without accents: `Won't Do` as `won t do`.
_OPEN = re.compile(
    r"new|(re ?)?open(ed)?|active|to ?do|backlog|doing|ongoing|unresolved|indeterminate|(un)?assigned|triaged?|queued"
    r"|(un|not )?started|submitted|feedback|blocked|suspended|paused|(on )?hold|wip|testing|ready( for .*)?"
    r"|(work )?in ?(progress|process)|(in|under|code) (review|development|test|testing|qa|investigation)|review"
    r"|(pending|waiting|awaiting)(?! .*(clos|releas|deploy|confirm|verif))( .*)?|open .*|selected for development"
    r"|neu|offen|in (bearbeitung|arbeit)|wiedereroffnet|wartend|nouveau|ouverte?|en (cours|attente)|a faire"
    r"|nuev[oa]|abiert[oa]|en (curso|proceso|progreso)|pendiente|apert[oa]|in corso|abert[oa]|em andamento"
    r"|nieuw|in behandeling"
)
_NOT_DELIVERED = re.compile(
    r"(closed |resolved )?(as )?("
    r"duplicate\w*( .*)?|dup|(won ?t|will not) ?\w+|invalid|not (a )?(bug|problem|issue|planned|reproducible)"
    r"|(cannot|can ?t|unable to) reproduce|works ?for ?me|(works )?as designed|by design|obsolete|out of (date|scope)"
    r"|abandoned|declined|rejected|withdrawn|cancell?ed|removed|deleted|discarded|void(ed)?|lapsed"
    r"|spam|stale|no action( \w+)?"
    r"|duplikat|doublon|duplicad[oa]|abgelehnt|storniert|zuruckgezogen|annulee?|rejetee?|cancelad[oa]|rechazad[oa]"
    r")"
)
# Teams use these both for the end and for a step before it, so the log must bear them out.
_LIKELY_FINAL = re.compile(
    r"implemented|shipped|delivered|released|deployed|merged|fixed|live|published|fulfilled|accepted|verified"
    r"|archived|paid|answered|expired|in (service|production)|operational"
)
_FLAG_OF_OPEN = re.compile(r"(is ?)?(open|active)")
_FLAG_OF_CLOSED = re.compile(r"(is ?)?(closed|resolved|done|completed?|finished)")
_YES = ("true", "t", "yes", "y", "1", "1.0")
_NO = ("false", "f", "no", "n", "0", "0.0")


def is_flag(column: str) -> bool:
    """Whether a column is named as one that says yes or no to being open or closed, such as `IsClosed`."""
    return bool(_FLAG_OF_OPEN.fullmatch(_spoken(column)) or _FLAG_OF_CLOSED.fullmatch(_spoken(column)))


def meanings_in(values: pd.Series, column: str, settings: LogSettings) -> pd.Series:
    """The `meaning_of` each value of a column of statuses, or of a flag."""
    by_value = {value: meaning_of(value.strip(), settings) for value in values.dropna().unique()}
    if is_flag(column):
        yes_means_open = _FLAG_OF_OPEN.fullmatch(_spoken(column))
        for value in by_value:
            word = value.strip().lower()
            if word in _YES:
                by_value[value] = OPEN if yes_means_open else CLOSED
            elif word in _NO:
                by_value[value] = CLOSED if yes_means_open else OPEN
    return values.map(by_value).astype("str")


def meaning_of(status: str, settings: LogSettings) -> str | None:
    """`CLOSED`, `OPEN`, or None. What the study lists goes before what the words say."""
    if given := given_meaning(status, settings):
        return given
    if is_closing_status(status):
        return CLOSED
    if _OPEN.fullmatch(_spoken(status)):
        return OPEN
    return None


def given_meaning(status: str, settings: LogSettings) -> str | None:
    if plain(status) in map(plain, settings.closed_statuses):
        return CLOSED
    if plain(status) in map(plain, settings.open_statuses):
        return OPEN
    return None


@cache
def is_closing_status(status: str) -> bool:
    """`Done`, `Closed - duplicate` and `Won't do` are; `Not done` and `Review completed` are not."""
    is_plain = hints(status, "closed", "cancelled") and not other_words(status, "closed", "cancelled", "case")
    begins_so = _spoken(status).partition(" ")[0] in ("closed", "resolved", "cancelled", "canceled")
    return is_plain or begins_so or is_not_delivered(status)


def is_not_delivered(outcome: str) -> bool:
    """Whether a status or a resolution says that the case ended without its work being done."""
    return bool(_NOT_DELIVERED.fullmatch(_spoken(outcome)))


def sounds_final(status: str) -> bool:
    return bool(_LIKELY_FINAL.fullmatch(_spoken(status)))


def _spoken(status: str) -> str:
    return " ".join(words_of(status))
