"""What an answer shows of itself in a notebook, below its picture."""

from pmsd_assets.report import date_sentences, text_tables, wording
from pmsd_assets.report.opinions import opinion_rows
from pmsd_assets.whatif.answers import Answer
from pmsd_assets.whatif.baseline import Baseline


def answer_paragraphs(answer: Answer, baseline: Baseline) -> list[str]:
    texts = [
        *answer.notes["text"],
        *date_sentences.asked_dates(answer.dates, answer.series, baseline),
        date_sentences.delivery_sentence(answer.deliveries),
        date_sentences.clearing_sentence(answer.dates, baseline),
    ]
    return list(filter(None, texts))


def answer_tables(answer: Answer, is_working: bool) -> list[text_tables.Rows]:
    """Those that have any rows. `is_working` says whether times are in working hours."""
    shown = [
        wording.summary_table(answer.summary, is_working),
        text_tables.plan_rows(answer.plans),
        text_tables.service_rows(answer.service_levels, is_working),
        opinion_rows(answer.second_opinion, answer.summary),
    ]
    return [rows for rows in shown if rows]
