"""The model of a study: the user's own, or a discovered one."""

from pmsd_assets.config.study import Study
from pmsd_assets.config.window import Window
from pmsd_assets.discovery.fitting import Fitting, Observations, fit_equations
from pmsd_assets.sd import importing


def model_of(observed: Observations, window: Window, study: Study, has_choice: bool = True) -> Fitting:
    """The one way to a model, for the holdout, the forecast and the replays.

    Args:
        observed: What the log shows.
        window: The length of a step.
        study: Its `model.file`, if it has one, takes the place of discovery.
        has_choice: As for `fit_equations`.
    """
    if study.model.file:
        return importing.populate(observed.table, window, study)
    return fit_equations(observed, study, has_choice)
