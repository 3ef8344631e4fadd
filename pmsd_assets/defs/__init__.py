"""Dagster: assets, checks, the IO manager and runs. Importing it sets up the process for them."""

import os

os.environ.setdefault("DAGSTER_DISABLE_TELEMETRY", "1")
os.environ.setdefault("GX_ANALYTICS_ENABLED", "false")
# On import dcor compiles kernels for 10 to 35 seconds; we call only its plain array functions.
os.environ.setdefault("NUMBA_DISABLE_JIT", "1")
