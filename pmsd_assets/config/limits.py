"""Sizes beyond which input is refused, and below which no model is fitted."""

# Of a file that is read as a whole. CSV and Parquet are read in pieces, and have no such limit.
MAX_FILE_BYTES = 4 * 2**30
MAX_DECOMPRESSED_BYTES = 8 * 2**30
# Real logs compress up to about this well. The ratio is judged as a file is read, and only past the floor.
REAL_COMPRESSION_RATIO = 100
MAX_COMPRESSION_RATIO = 400
RATIO_FLOOR_BYTES = 256 * 2**20
# Jira's widest exports have several hundred columns, and each column costs milliseconds in every later step.
MAX_COLUMNS = 2_000
# From A1 to a sheet's last value. Each takes 32 bytes even if it is empty, so these take 8 GB.
MAX_SHEET_CELLS = 250_000_000
# Of a CSV field. A ticket's description with a pasted log has some hundred thousand.
MAX_FIELD_CHARACTERS = 5_000_000
# Several times the depth of any setting, and far from the depth at which Python stops a recursion.
MAX_YAML_DEPTH = 50
# With every alias written out.
MAX_YAML_VALUES = 200_000
# Times in nanoseconds end in the year 2262.
MAX_SPAN_YEARS = 200
MAX_STEPS = 1_000_000
MAX_SD_LOG_CELLS = 200_000_000
# A year of five-minute steps has 105,000.
MAX_MODEL_STEPS = 120_000
MAX_MODEL_PARTS = 40
MAX_LEVEL_PARTS = 2_000
# A model of more steps takes minutes to fit, so the user is told beforehand.
SLOW_MODEL_STEPS = 25_000
MAX_CATEGORIES = 500
# How long after a log's last event a forecast may start. Nothing is taken to have happened in between.
# A court may rest for a whole summer; a date that lies further off is more likely a slip.
MAX_DAYS_AFTER_LOG = 183
MAX_FORECAST_STEPS = 20_000
# Runs times steps times equations; each takes 8 bytes.
MAX_ENSEMBLE_VALUES = 400_000_000
MAX_MODEL_FILE_BYTES = 20 * 2**20
# Steps times equations of `pmsd simulate`.
MAX_SIMULATED_VALUES = 50_000_000
# A file divides a window into at most this many time steps.
MAX_SUBSTEPS = 168
# Each of those steps has its own copy of the file's equations. There may be this many in all.
MAX_WRITTEN_OUT = 30_000

MIN_TRAINING_STEPS = 8
MIN_HOLDOUT_STEPS = 2
ADVISED_TRAINING_STEPS = 30
MAX_MISSING_RESOURCE_SHARE = 0.2
