"""The backlog's forecast, from counts to band. Read it in this order:

1. `observed_stock`: the counts of a stock, step by step.
2. `age_chances`: from those, the chance to finish at each age.
3. `chain`: those chances as equations, the ageing chain. `stretching` adds what longer delays do to it.
4. `future`: the steps ahead.
5. `arrivals`: the cases that will come in them. `inputs` has the other ways to continue a series.
6. `replays`: the same forecast from past days, beside what then happened.
7. `bands`: from those errors, the band around today's forecast.

`weekly_profile` and `recency` are the two kinds of average that all of these use.
"""
