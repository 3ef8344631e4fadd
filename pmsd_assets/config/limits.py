"""Sizes beyond which input is refused, and below which no model is fitted."""

MAX_FILE_BYTES = 4 * 2**30
MAX_DECOMPRESSED_BYTES = 8 * 2**30
# Real logs compress up to about 100 to 1. The ratio is judged only past the floor.
MAX_COMPRESSION_RATIO = 400
RATIO_FLOOR_BYTES = 256 * 2**20
MAX_STEPS = 1_000_000
MAX_SD_LOG_CELLS = 200_000_000
MAX_MODEL_STEPS = 100_000
MAX_MODEL_PARTS = 40
MAX_CATEGORIES = 500
MAX_FORECAST_STEPS = 20_000
# Runs times steps times equations; each takes 8 bytes.
MAX_ENSEMBLE_VALUES = 400_000_000
MAX_MODEL_FILE_BYTES = 20 * 2**20

MIN_TRAINING_STEPS = 8
MIN_HOLDOUT_STEPS = 2
ADVISED_TRAINING_STEPS = 30
MAX_MISSING_RESOURCE_SHARE = 0.2
