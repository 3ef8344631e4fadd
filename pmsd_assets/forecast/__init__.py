"""The backlog's forecast, from counts to band. Read it in this order:

1. `observed_stock`: the counts of a stock, step by step.
2. `age_chances`: from those, the chance to finish at each age.
3. `chain`: those chances as equations, the ageing chain. `stretching` adds what longer delays do to it.
4. `future`: the steps ahead.
5. `arrivals`: the cases that will come in them. `level_shift` finds a lasting step in their level, and `inputs` has
   the other ways to continue a series.
6. `replays`: the same forecast from past days, beside what then happened.
7. `leaning`: where those show no skill, a lean towards no change.
8. `bands`: from their errors, the band around today's forecast.

Arrivals and chances are both a level (`recency`) times a `weekly_profile` times what the time of year does (`yearly`,
with its `season`), times any `influence` of people, the backlog or an outside series. `constants` has the
numbers that were chosen by the replays.
"""
