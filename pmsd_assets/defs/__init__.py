"""Dagster: assets, checks, the IO manager and runs. Importing it sets up the process for them."""

import os

os.environ.setdefault("DAGSTER_DISABLE_TELEMETRY", "1")
os.environ.setdefault("GX_ANALYTICS_ENABLED", "false")
# Our matrices are small: threads only wait for each other, and could change the last digits.
os.environ.setdefault("OMP_NUM_THREADS", "1")
