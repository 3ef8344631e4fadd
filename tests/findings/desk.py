"""A made-up desk whose true counts are known, exported on the evening of Friday, 2024-09-27."""

import numpy as np
import pandas as pd

from pmsd_assets.config.study_files import study_of_log, with_settings
from pmsd_assets.lake.clean_parts import read_log

TODAY = pd.Timestamp("2024-09-27 18:00")


def tickets(seed=0):
    """About six tickets a working day for 39 weeks. Half take less than six days, and some take months."""
    random = np.random.default_rng(seed)
    days = pd.bdate_range("2024-01-01", TODAY.normalize())
    days = days.repeat(random.poisson(6, len(days)) + 1)
    opened = pd.Series(days + pd.to_timedelta(random.integers(8 * 3600, 17 * 3600, len(days)), "s")).sort_values()
    opened = opened.reset_index(drop=True)
    closed = opened + pd.to_timedelta((random.lognormal(np.log(6), 0.9, len(days)) * 86400).astype(int) + 7200, "s")
    keys = [f"T-{number}" for number in range(1, len(days) + 1)]
    return pd.DataFrame({"Key": keys, "Created": opened, "Resolved": closed.where(closed < TODAY)})


DESK = tickets()
IS_OPEN = DESK["Resolved"].isna()
TRUTH = len(DESK), int(IS_OPEN.sum())
STATUS = IS_OPEN.map({True: "In Progress", False: "Done"})


def every(nth):
    return pd.Series(DESK.index % nth == 0)


class Checked:
    """A table saved as CSV, and read as the commands read it."""

    def __init__(self, folder, table, log=None, **sections):
        if table is not None:
            table.to_csv(folder / "export.csv", index=False)
        study = study_of_log(folder)
        self.study = with_settings(study, "the test", log={"path": study.log.path, **(log or {})}, **sections)
        self.read = read_log(self.study)
        self.cases = self.read.clean.cases
        self.counts = len(self.cases), int((~self.cases["finished"]).sum())
        self.findings = self.read.findings.set_index("name")
        self.names = list(self.findings.index)

    @property
    def closings(self):
        return sorted(self.cases.loc[self.cases["finished"], "end"].dt.tz_localize(None))
