"""From a study straight to its SD-log, with no lake and no Dagster."""

import pandas as pd

from pmsd_assets.config.study import Study
from pmsd_assets.config.window import Window
from pmsd_assets.errors import logger
from pmsd_assets.ingest.events import parse_log, report_rejections
from pmsd_assets.ingest.reading import read_raw_log
from pmsd_assets.process.cleaning import clean_log, cut_off_warning, study_calendar
from pmsd_assets.sdlog.series import ready_sd_log
from pmsd_assets.sdlog.table import given_sd_log, sd_log


def read_sd_log(study: Study, window: Window) -> pd.DataFrame:
    if study.log.kind == "sd_log":
        return given_sd_log(read_raw_log(study.log), window, study)
    return sd_log(*read_clean_log(study), window, study)


def read_clean_log(study: Study) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The clean log and its work calendar."""
    parsed = parse_log(read_raw_log(study.log), study.log)
    report_rejections(parsed.rejected, parsed.rows_read, study.log)
    calendar = study_calendar(parsed.events, study)
    clean = clean_log(parsed.events, calendar, study)
    if warning := cut_off_warning(clean, study):
        logger.warning(warning)
    return clean, calendar


def as_ready_sd_log(study: Study) -> Study:
    """The study of a bare file that turned out to be an SD-log, with the window of its steps."""
    log = study.log.model_copy(update={"kind": "sd_log"})
    window = ready_sd_log(read_raw_log(log), log)[1]
    return study.model_copy(update={"log": log, "windows": (str(window),)})
