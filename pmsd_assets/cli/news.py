"""A command's look for news at its study's source."""

from argparse import Namespace
from contextlib import AbstractContextManager
from functools import partial

from pmsd_assets import workers
from pmsd_assets.cli import notices
from pmsd_assets.config import environment
from pmsd_assets.config.study import Study
from pmsd_assets.lake.storage import Lake
from pmsd_assets.lake.studies import with_drop_in
from pmsd_assets.sources.fetching import last_fetch, with_news


def fetched(study: Study, options: Namespace) -> Study:
    """The study with its drop as `log.path`. Every command fetches, but a question takes what was fetched last."""
    source = study.log.source
    if not source:
        return study
    given = vars(options)
    lake = Lake(environment.lake_folder(given.get("lake")))
    study = with_drop_in(lake, study)
    if options.command == "whatif" and last_fetch(study, lake):
        return study
    if source.is_loaded_by_dagster:
        return with_news(study, lake)
    # A driver and its buffers take up to 0.1 GB, which this process would keep for the whole run.
    fetch = partial(with_news, study, lake, in_full=given.get("refresh", False))
    return workers.in_passing(fetch, setting=partial(_with_notices, given.get("details", False)))


def _with_notices(in_detail: bool) -> AbstractContextManager[None]:
    """The other process speaks for itself, since a wait must be explained while it lasts."""
    notices.write_alike_everywhere()
    return notices.shown(in_detail)
