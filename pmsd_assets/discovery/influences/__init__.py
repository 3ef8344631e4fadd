"""What moves the arrivals and the pace besides the calendar: people, the backlog, and outside series.

1. `weeks`: a flow week by week, beside what the rest of the model expects.
2. `regression`: how strongly a cause moves it, and whether knowing that foretold later weeks.
3. `people`: their effect, from the log and from what real logs show together.
4. `search`: which causes are tried, and which are kept.
5. `trials`: the table in which all that is stored.
"""
