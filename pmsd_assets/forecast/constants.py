"""The constants that were chosen by how well they forecast. `python -m benchmarks.replay` chooses them again.

Read them as `constants.MEMORY_DAYS`, so that the benchmark can try other values.
"""

# The usual level of arrivals, and the usual chances to finish: a step's weight halves over this many days.
MEMORY_DAYS = 90
# The last weeks correct those. For that correction, a step's weight halves over this many days.
RECENT_DAYS = 14
# In the forecast, the correction halves over this many days.
FADING_DAYS = 60
# The usual level weighs as much as this many recent cases; or batches, where cases come in batches.
PRIOR_CASES = 8
# While no second year confirms it, this share of the yearly cycle is believed.
FIRST_YEAR_BELIEF = 0.7
# Before any replay, a band that holds 90% reaches this many spreads to each side.
USUAL_BAND_FACTOR = 2.1
