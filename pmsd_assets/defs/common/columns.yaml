# What each asset's columns mean, for the Dagster UI and docs/assets.md. * stands for any other column.
raw_log:
  source_file: The drop
  source_line: The line or row in it
  source_problem: What is wrong with the row's form, if anything
  "*": A column of the drop, as text
event_log: &event_log
  case: The case
  activity: The activity
  resource: Who did it, if known
  start: When the work began
  end: When it ended
  resumed: It continues a suspended instance
  state_in_export: The case is running, open or closed, where the export says so. Other logs lack the column
  notes_on_export: What the reader noted on the row for the findings, as lines of JSON. A log of events lacks the column
  "*": An attribute
rejected_rows:
  file: The drop
  line: The line or row in it
  reason: Why it cannot be used
work_calendar:
  kind: recurring or one_off
  source: detected or given
  weekday: Of recurring time; Monday is 0
  from_minute: Its start, in minutes after midnight
  to_minute: Its end
  start: Of a one-off gap
  end: Its end
clean_log:
  <<: *event_log
  finished: The case is finished
  work_start: The start, in working hours since the first event
  work_end: The end, on the same clock
  duration_hours: In calendar hours
  working_hours: In working hours
findings:
  name: Its kind, with the day or the column that it is about if there can be several
  serious: It limits the verdict, unless it is accepted
  best_verdict: The best verdict that it then leaves
  accepted: findings.accept names it
  cases: How many it touches; of closed_only, how many open ones are usually there
  what: What looks wrong
  file: The drop that holds an example
  line: The example's line or row in it
  case: Its case
  action: What PMSD did about it
  remedy: The setting that overrules that
insights:
  kind: directly_follows, bottleneck, first_activity, last_activity, role or deviating_case
  subject: The activity, the role or the case
  object: The next activity, the role's activity, or the deviation
  count: Events or cases; for a role, its resources
  mean_waiting_hours: Before the activity, or between the two
  total_waiting_hours: The same, summed
sd_log:
  step_start: Where the step begins
  active: It holds working time
  "*": A variable
handovers:
  step_start: Where the step begins
  level: The kind of part
  source: The part that cases leave
  target: The part that they enter
  cases: How many
model_table: &model_table
  step_start: Where the active step begins
  split: start_up, train or holdout
  calendar_slot: Its place in the week, from 0 on Monday
  calendar_holiday: The share of it that is a holiday; only if the process has holidays
  calendar_closed_holidays: The holidays before it on which the process was shut, in steps; likewise
  calendar_closed_steps: The other working steps before it in which it was shut; only if there are any
  people_at_work: The people who were there in its week; only if the log names any, and null in the holdout
  "*": A variable
cohorts: &cohorts
  stock: The stock
  from_outside: The cases are new to the process
  entered: The step in which they enter it
  left: The step in which they leave; null if they stay
  next_stock: Where they go; null if they finish
  cases: How many
window_profile:
  variable: The variable
  steps: Training steps with a value
  mean: Their mean
  standard_deviation: Their spread
  variation: Spread over mean
  stable: The variation is below 1
  distribution: The closest family
  ks_distance: Its Kolmogorov-Smirnov distance
  ks_p_value: That test's p-value
  forecast_model: The best time-series model
  forecast_error: Its one-step WAPE
  arima_error: That of ARIMA
  naive_error: That of the last value, the mean or the weekly cycle, whichever is best
correlation_matrix:
  source: The earlier variable
  target: The later one
  lag: Steps between them
  steps: Pairs of values
  pearson: Pearson's r
  distance_correlation: The distance correlation
  adjusted_pearson: r without trend, weekly cycle and autocorrelation
  adjusted_distance_correlation: The same, and unbiased
  chi_square: The stronger of their test statistics
relation_set:
  source: The cause
  target: The effect
  lag: Steps between them
  kind: linear, nonlinear or identity
  sign: +, -, or ? if it has no slope
  direction: "What orders the pair: granger, lead, definition, or undecided"
  strength: The larger adjusted correlation
  pearson: Pearson's r of the values as logged
  distance_correlation: Their distance correlation
  p_value: Corrected for the lags tried
  q_value: Corrected for the pairs too
  granger_p: Of source to target
  reverse_granger_p: Of target to source
drawn_cld_check:
  source: The cause, as drawn
  target: The effect
  sign: The drawn sign
  verdict: supported, rejected or no evidence
  reason: Why
fitted_equations: &equations
  name: A variable or a helper
  expression: Its equation
  variable: The variable that it serves
  family: The chosen candidate
  unit: Of a helper
  holds: The real stock whose cases a helper stock starts with
  share: The share of them
  age_from: Their least age, in steps
  age_to: The age that they have not reached
  initial: The start value of any other helper stock
candidate_scores:
  variable: The variable
  family: The candidate
  round: 1, or 2 where feedback is tried
  error: Free-run WAPE over the origins
  parameters: Equations and numbers in it
  chosen: It is in the model
  note: Why it does not apply
backtest: &backtest
  variable: The variable
  origin: The run's first step
  horizon: Steps since the origin, from 1
  actual: The real value
  simulated: The model's
cld:
  source: The cause
  target: The effect
  sign: + or -
  delay: In steps
  effect: The target's change when the source rises by a standard deviation
  basis: identity, given, structure for a queue's, relation, replays, or free_run if only the free-run error speaks for it
  transitive: A longer path implies it
feedback_loops:
  loop: Its label, such as B1
  polarity: reinforcing or balancing
  delay: Steps around it
  variables: In order
  name: In everyday words, such as people hurry; empty if it has none
sfd:
  name: The element
  model_name: Its name in the model files
  kind: stock, flow, auxiliary, input or delay
  expression: Its equation; for a stock, the net flow
  unit: Its unit
  from_stock: What a flow drains
  to_stock: What it fills
  initial_train: The level when training starts
  initial_holdout: The level at the split
  reports: The SD-log's variable that it gives
  part_of: The stock whose cases a helper stock holds
  inserted: insF or insM, for an inserted flow
simulation:
  step_start: Where the step begins
  variable: The variable
  split: train or holdout
  actual: The real value
  simulated: The free run's; a stock's at the step's end
  lower: Of the holdout's prediction band
  upper: Its other bound
verdicts:
  variable: The variable
  steps: Holdout steps with a value
  wape: Summed absolute error over summed actual
  bias: Summed error over summed actual
  band_coverage: Share of real values inside the band
  persistence_wape: Of repeating the last value
  seasonal_naive_wape: Of repeating the last week
  skill: 1 minus the error over the better baseline's
  verdict: trust, use with care, do not trust, or untested
  reason: Why
  at_best: The best verdict that the export's findings and the extreme conditions leave to any number
  replays: For the backlog, the number of past days that its forecast was replayed from
  replay_wape: Their summed absolute error over summed actual
  replay_skill: 1 minus that error over that of repeating the last value
  replay_band_coverage: Share of real values inside their bands
validation_report:
  variable: The variable
  steps: Holdout steps with a value
  wape: Summed absolute error over summed actual
  bias: Summed error over summed actual
  theil_bias: Share of the squared error due to unequal means
  theil_variance: Due to unequal spread
  theil_covariance: The rest
  ks_distance: Between the real and the simulated values
  ks_p_value: That test's p-value
  band_coverage: Share of real values inside the band
  persistence_wape: Of repeating the last value
  seasonal_naive_wape: Of repeating the last week
  skill: 1 minus the error over the better baseline's
  algorithm_1_wape: Of the papers' Algorithm 1
  train_wape: Of the free run through the training period
  mean_wape_over_origins: Over several starts in the holdout
  worst_wape_over_origins: The largest of those
  verdict: trust, use with care, do not trust, or untested
  reason: Why
  replays: For the backlog, the number of past days that its forecast was replayed from
  replay_wape: Their summed absolute error over summed actual
  replay_skill: 1 minus that error over that of repeating the last value
  replay_band_coverage: Share of real values inside their bands
validation_origins:
  variable: The variable
  origin: The run's first step
  steps: Its length
  wape: The model's error
  persistence_wape: Of repeating the last value
  seasonal_naive_wape: Of repeating the last week
extreme_conditions:
  condition: What the arrivals are
  expectation: What should hold
  passed: It does
model_history:
  revision: Counts the models, from 1
  last_step: The last step of its holdout
  settings: A digest of the settings behind it
  kind: equation or relation
  source: Of a relation
  target: Its other end
  sign: Its sign
  lag: Its lag
  "*": Of an equation, as in fitted_equations
model_drift:
  revision: The new model
  last_step: The last step of its holdout
  kind: error, relation_appeared, relation_vanished, sign_changed; or first_model, settings_changed, refitted
  subject: The variable, or the two variables
  new_steps: Steps that the previous model was scored on
  error: Its WAPE on them
  usual_error: Its mean WAPE on as many earlier steps
  drifted: It is a warning
forecast_table: *model_table
forecast_equations: *equations
forecast_cohorts: *cohorts
forecast_backtest: *backtest
capacity: &capacity
  pool: An organisation, or roles that share their people
  parameter: Such as staff, hours_per_case, utilisation or queue
  calendar_slot: For the parameter shift, the place in the week
  value: Null if the log does not show it
  pool_name: What answers and diagrams call the pool
training_capacity: *capacity
influences: &influences
  cause: people, backlog, or an outside series
  flow: arrivals, or the pace of finishing
  series: The variable that holds the cause; empty for people of whom there is no head count
  lag: The steps after which it acts
  usual: The value at which it changes nothing
  deviation: For a series that can be 0 or less, the change that the strength is given for; else 0
  strength: The flow's relative change for a relative change of the cause
  error: Its standard error
  kept: The model has it
  reason: Why, or why not
forecast_influences: *influences
replays:
  exported_at: The moment at which the log was cut
  step_start: Where the step begins
  horizon: Its number among the forecast's steps, from 1
  actual: The real backlog at its end
  forecast: The mean of the baseline's forecast; null if the model broke down
  persistence: The backlog that the forecast started from
  spread: The shape of the expected error, in cases
  lower: Of the band, as the earlier replays sized it
  upper: Its other bound
  before_leaning: The forecast before it leaned towards no change
  finishes: The cases that it expected to finish in the step
measure_replays:
  exported_at: The moment at which the log was cut
  segment: Null for all cases
  measure: throughput, a segment's backlog, time_in_process, a percentile such as p85, or a share such as within_5d
  unit: Of the forecast. Hours and days are those of the calendar, or of a clock that goes by statuses
  forecast: For the steps, or the cases that arrived in them, up to today. A mean stay counts longer ones as the longest that both sides know
  actual: What happened. A percentile that has not been reached yet took at least so long
  forecast_share: For a percentile or a share, the cases that were to finish within its time
  actual_share: Those that did
  cases: How many real cases it rests on
holidays:
  day: The date
  name: Such as 25 December, or The last Monday of May
  source: country or detected
open_case_replays:
  exported_at: The moment at which the log was cut
  due: The day by which the open cases were to finish
  chance_from: The lower end of a fifth of the chances
  cases: The open cases with such a chance
  predicted: How many of them were expected to finish by that day
  finished: How many did
due_date_replays:
  exported_at: The moment at which the log was cut
  chance_from: The lower end of a fifth of the chances
  cases: The open cases with such a chance to meet their own due date, where that lay between then and today
  predicted: How many of them were expected to meet it
  finished: How many did
time_spent:
  activity: The activity
  pool: The pool that does it, as the model's variables name it; null if nobody does
  pool_name: What the answers call that pool
  tasks: How often it is done per case. All figures are means over the cases that finished lately
  repeats: How often of that it is done again in the same case
  effort_hours: The working hours of its tasks
  repeated_effort_hours: The part of that in repeats
  work_hours: The part of that during which no earlier task of the case ran
  queue_hours: The working hours of waiting for staff before it
  delay_hours: Those of waiting for others
  unexplained_hours: Those of waiting, where the log cannot tell for what
  repeated_wait_hours: The part of all that waiting that comes before repeats
open_cases:
  case: The case
  arrived: Its first start
  age_days: Calendar days from then to today
  age_steps: The same in active steps
  stage: Its latest activity
  segment: Its value in the column of questions.by; null if there are no segments
  status: Its latest activity; in a table of tickets, its present status
  odds_factor: What its stage, its segment and its other columns do to the odds that its age gives
  own_due: The moment before which it is due by questions.due_column; null if it has no such date
  due_factor: What having such a date does to its odds to meet it
  clock_hours: Its hours on questions.clock so far, if that goes by statuses; null if it has not started
  due: The day of questions.due
  chance: That it finishes by the end of that day, in the baseline
  lower: Of that chance's range
  upper: The other bound
  likely_day: The first day by which its chance is a half; null if that lies beyond the horizon
  chance_in_time: That it finishes before own_due; 0 if that has passed
recent_cases:
  case: The case
  segment: As in open_cases
  arrived: Its first start
  finished: Its last end
  steps: Its stay in active steps
  hours: In calendar hours
  working_hours: In working hours
  work_hours: Those of them in which it was worked on
  clock_hours: Its hours on questions.clock, if that goes by statuses; null if it never started
  clock_share: The share of its time outside the pauses that was on that clock
status_times:
  status: An activity. It lasts until the case's next event
  share_of_cases: The share of the latest 1,000 finished cases that had it
  mean_days: Calendar days in it, on average over all of those cases
  median_days: The days that half of the cases that had it stayed at most
  p85_days: The same for 85% of them
chosen_cases:
  case: One that questions.cases or questions.cases_with names
  arrived: Its first start
  is_done: The export shows it as finished
deliveries:
  scenario: Its name
  due: The day of questions.due
  baseline: The cases that the baseline gets done from today to the end of that day
  value: Those that the scenario does
  lower: Of their range
  upper: The other bound
  at_least: So many are done in 85% of the runs
  verdict: The throughput's
forecast_history:
  step_start: Where the step begins
  forecast: The mean backlog at its end
  lower: Of the band
  upper: Its other bound
  verdict: The backlog's at the time
  settings: A digest of the settings that say which cases count. Only forecasts with the same are compared
  exported_at: The moment from which it was made
  persistence: The backlog that it started from
  revision: The forecast's number, from 1
changes:
  since: The last day that the earlier forecast knew
  compared_on: The last day that it covers and that has passed
  outlook_on: The last day that both forecasts cover; null if there is none
  backlog_then: The backlog that the earlier forecast started from
  backlog_restated: What today's export says of that backlog
  backlog: Today's
  arrived: The cases that came since
  finished: Those that were done since
  expected: The earlier forecast for compared_on
  lower: Of its band
  upper: The other bound
  actual: The real backlog on that day
  outlook_then: The earlier forecast for outlook_on
  outlook: Today's for that day
  source: stored, if a run made the earlier forecast; else replayed
  standing: on track, or above or below the band
  verdict_then: The backlog's at the time; null for a replay
  verdict: Today's
scenarios:
  scenario: Its name
  step_start: Where the step begins
  variable: The variable
  unit: Its unit
  mean: Over the runs
  lower: Of the band, which includes the model's own error
  median: Its middle
  upper: Its other bound
  difference: Mean of scenario minus baseline, run by run
  difference_lower: Of that difference's band
  difference_upper: Its other bound
  verdict: The variable's in validation_report; untested if that does not judge it
scenario_summary:
  scenario: Its name
  measure: backlog, final_backlog (the last week's), throughput, time_in_process, resources, or an added result
  unit: Its unit
  baseline: The baseline's mean over the horizon
  value: The scenario's
  lower: Of its range
  upper: The other bound
  difference: Scenario minus baseline
  difference_lower: Of that difference's range
  difference_upper: The other bound
  relative: The difference over the baseline
  verdict: That of the variable which it comes from; for the time of cases, as in service_levels
  share_of_cases: For time_in_process, the share of the new cases that it is the mean of; the others stay longer than the log can tell. Null if it comes from the model's variables
scenario_parameters:
  scenario: Its name
  parameter: The constant
  value: Its value
  low: The least that a run draws
  high: The greatest
  basis: estimated, assumed or given
  meaning: In words
scenario_notes:
  scenario: Its name
  kind: goal, goal_out_of_reach, plan, plan_out_of_reach or warning
  text: In words
sensitivity:
  scenario: Its name
  rank: By the swing in backlog
  lever: The lever
  backlog_lower: Change in mean backlog with the lever 10% lower
  backlog_higher: With it 10% higher
  throughput_lower: Change in cases a day with the lever 10% lower
  throughput_higher: With it 10% higher
  time_in_process_lower: Change in hours with the lever 10% lower
  time_in_process_higher: With it 10% higher
  name: The lever's everyday name
  assumption: What the row rests on that the log does not show; null if nothing
  backlog_lower_if_full: As backlog_lower, if the staff are nearly full; null unless the log cannot tell that
  backlog_higher_if_full: The same for backlog_higher
  verdict: The backlog's
  throughput_verdict: The throughput's
  time_in_process_verdict: That of the time in process
service_levels:
  scenario: Its name
  segment: The segment; null for all cases
  measure: p50, p85 or p95 of the time in process; a share such as within_5d; or a segment's mean backlog
  unit: hours, share or cases
  baseline: The baseline's value, for the cases that arrive within the horizon. Infinite if longer than the log can tell
  value: The scenario's
  lower: Of its range
  upper: The other bound
  difference: Scenario minus baseline
  difference_lower: Of that difference's range
  difference_upper: The other bound
  relative: The difference over the baseline
  verdict: do not trust if that is the backlog's, or if too few cases bear out a segment's percentile; otherwise untested
  cases: How many cases of the log it rests on, finished or open
forecast_dates:
  scenario: Its name
  segment: The segment; null for all cases
  question: below or above, for the backlog; next; cases, for the chosen ones; or cleared, for today's open cases
  value: That backlog, the number of the next cases, that of the chosen ones still open, or that share
  already: It is so today
  chance: That it happens within the horizon
  date: The day by which it has happened in half of the runs; null if that is not within the horizon
  earliest: Of that day's range; null likewise
  latest: The other bound
  sure_date: The day by which it has happened in 85% of the runs; null likewise
  chance_by_due: That it happens by the day of questions.due
  verdict: The backlog's; for next, the throughput's
staff_plans:
  scenario: Its name
  rank: Of the plan, the cheapest first
  pool: The pool
  people: Its people on a working day
  change: Against today's
  cost_a_day: The whole plan's mean cost per working day
  staff_cost_a_day: The part of that for people
  waiting_cost_a_day: The part for waiting cases
  probability: That the plan meets the goal; null without one
  result: The goal's result under the plan, as a mean
  verdict: That of the goal's result; without a goal, the backlog's
des_model:
  activity: The activity
  pool: A pool that does it
  share: Of its tasks
  mean_hours: Its mean work, with no queue
des_flow:
  history: The latest steps; an empty one is the start. The longest match counts
  step: What follows; null ends the case
  probability: Of that step
  activities: Those of the step
  branches: For each of them, the parallel branch that it is in
des_times:
  activity: The activity
  kind: duration; delay, at the pool's pace; or calendar_delay
  history: The steps before a delay. The longest match counts
  family: The distribution
  mean: In hours
  sd: Its standard deviation
  points: Of an empirical one, the means of equal shares
des_pools:
  pool: The pool
  unlimited: Staff set no limit
  discipline: Who is served next
  queue_limit: A case that finds this many waiting is rejected
  service_factor: An expression that multiplies durations
  pauses: A task rests while its person is off duty
  shift_hours: How long a person is on duty in a day; null for all day
  efficiency: The share of a task's time with its person that is its own work
  overhead_hours: The mean unlogged pause after a task
  other_hours: Unlogged tasks, in hours a week
  other_task_hours: Their mean length
des_calendars:
  kind: arrivals (per hour), day_variation, staff, or pace
  pool: Of staff and pace
  from_minute: Of the week, from Monday
  to_minute: Where the value ends
  value: In that time
des_dates:
  kind: holiday, or demand
  start: Of the holiday, or when the factor holds; on the log's clock
  end: Of the holiday
  value: The factor on the arrivals, which is linear between its times
des_log:
  case: The case
  activity: The activity
  resource: The pool and the person's number
  start: When the work began
  end: When it ended
  pool: The pool
des_validation:
  measure: A distance between the logs, or a variable of their daily SD-logs
  unit: share, hours or WAPE
  distance: Of the simulated log; the mean of three seeds
  training_log: That of as many cases, taken evenly from the training log
  latest_cases: That of the training log's latest cases
  real_mean: Of a variable
  simulated_mean: The same, simulated
second_opinion:
  scenario: Its name, or baseline
  measure: backlog, final_backlog or throughput
  unit: Its unit
  kind: level for the baseline; effect, the difference from it, for a scenario
  sd: In the system dynamics model
  sd_lower: Of its range
  sd_upper: The other bound
  des: In the discrete-event model, as the mean of its runs
  des_lower: Of that mean's range
  des_upper: The other bound
  agrees: The ranges overlap
  runs: Of the discrete-event model
  note: Changes that it cannot follow
hybrid_kpis:
  run: plain or hybrid
  period_start: Its first step
  kpi: accepted, finished, rejected, backlog, service_time, waiting_time or time_in_process
  unit: Its unit
  mean: Over the replications
  lower: Of its band
  upper: The other bound
hybrid_interface:
  period_start: Its first step
  variable: Of the system dynamics model
  parameter: arrivals; an activity's duration; or a pool's speed, efficiency or staff
  of: That activity or pool
  factor: What the parameter was multiplied by, as the mean of the replications
devs_events: &devs_events
  document: The document
  case: The instance
  activity: Its value at the chosen level
  resource: Who did it, if known
  start: When it began
  end: When it ended
devs_values:
  document: The document
  property: The column
  value: A value of it
  parent: The value above it
  events: With this value
  is_activity: It serves as an activity
  is_private: It happens only on an input
  input: That input
devs_guidelines:
  document: The document
  guideline: Its number in the thesis
  share: Of the rows or values that break it
devs_model:
  document: The atomic model
  transition: Its number there
  source: The state before
  target: The state after; null for an ending
  kind: internal, external or ending
  activity: What begins with it
  input: Of an external one
  frequency: In the log
  possibility: By the dependency method
  chance: That the state is left this way; for an external one, given its input
  work_hours: The activity's mean duration
transition_system:
  document: The document
  source: The state before
  activity: The event
  target: The state after
  frequency: In the log
  label: Which of the activity's labels it has, after splitting
  source_state: The atomic model's state that holds the source
  target_state: That which holds the target
devs_regions:
  document: The document
  region: A minimal region
  member: A state of the transition system in it
devs_states:
  document: The atomic model
  state: S0 and on; a document's first is its start
  members: Its states of the transition system
  activities: Those that enter it
  outputs: What it can send when its time is up
  time_advance: In hours; infinite if no internal transition follows
  stage_hours: The time controller's crisp time
  mean_hours: The real stage's mean
  median_hours: Its median
devs_histories:
  document: The atomic model
  transitions: Their numbers, in order
  frequency: In the log
devs_steps:
  document: The atomic model
  group: The first of the documents that share these cases
  case: The case; its rows are in order
  transition: Its number in the document; -1 if the threshold left it out
  target: The state after
  activity: The event
  awaits: The input that it needs from outside the group
  stage_hours: What it adds to the case's time
  work_hours: Its own duration
  overlap: If it begins before earlier events end, that time over the time from the latest start to their end
devs_couplings:
  kind: internal, external_input or external_output
  sender: The atomic model that sends
  state: Its state; for an external input, the receiver's
  value: The event
  receiver: The atomic model that takes it
  membership: In that state; in any other it is 0
devs_trace:
  time: In hours from the start
  document: The atomic model
  kind: internal, external or ending
  source: The state before
  target: The state after
  activity: What begins
  input: What was received
  sender: From whom
  output: What was sent
  possibility: Of the transition
  membership: Of the coupling
  stage_hours: How long the new stage takes
  work_hours: The activity's mean duration
devs_log: *devs_events
devs_validation:
  model: as mined, approximated, or predictive L, M or H
  document: The document, or (all) where they share their cases
  states: Of the atomic model
  transitions: Without the endings
  mainstream: Its activities
  followed_by: Share of the real cases that pass through them in that order
  2-gram: As in des_validation
  3-gram: As in des_validation
  cycle_time: In hours, as in des_validation
  time_of_day: In hours, as in des_validation
  arrivals: In hours, as in des_validation
  backlog_wape: Between the daily SD-logs
  taken_by: Share of the real cases whose path is exactly the mainstream
  held_out_3-gram: From the latest quarter of the cases, of a model that was mined without them
  held_out_cycle_time: The same, in hours
  training_3-gram: From the same cases, of the earlier cases themselves
  training_cycle_time: The same, in hours
window_selection:
  window: The window
  training_steps: Its active steps after the start-up
  variation: The larger coefficient of variation of arrivals and finishes
  stable: Both are below 1
  forecast_error: Their mean one-step WAPE
  forecast_skill: 1 minus that over the naive forecast's
  stock_error: The stock's free-run WAPE inside the training period
  reason: Why it is recommended, or how it did in training
  recommended: The report and all questions are answered in it. That is 1d if the study has it, or else its first window
  best_in_training: It suits the training period best
report:
  topic: window, verdict, other_variables, driver, forecast, scenario, hybrid or mainstream
  subject: What the finding is about
  text: The finding
