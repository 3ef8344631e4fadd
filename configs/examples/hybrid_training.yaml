# The experiment of "Hybrid Business Process Simulation". It has no log: the model below makes one, from which
# the system dynamics model is discovered. The paper prints no staff, durations or pace of training; these are ours.
name: hybrid_training
windows: [1d]
variables: {organisation_column: pool}
calendar:
  hours: &office {mon-fri: [09:00-12:00, 13:00-17:00]}

des:
  horizon: 12w
  arrivals: {every: 5min, hours: *office}
  flow:
    start: {Receive the request: 1}
    Receive the request: {Answer a new client: 0.4, Support a customer: 0.6}
    Answer a new client: {end: 1}
    Support a customer: {end: 1}
  activities:
    Receive the request: {}  # takes no time, and lets the log show the queue
    Answer a new client: {pool: sales, duration: {distribution: normal, mean: 29min, sd: 7min}}
    Support a customer: {pool: support, duration: {distribution: normal, mean: 38min, sd: 9min}}
  pools:
    sales: &department
      staff: 2
      hours: *office
      queue_limit: 20
      service_factor: "0.9 + 0.1 * exp(-queue / 10)"
    support: {<<: *department, staff: 4}
  hybrid: {scenario: training}

whatif: {horizon: 17w}
scenarios:
  # 300 hours in all: 50 for each of six people, over ten weeks and outside office hours.
  - name: training
    templates:
      training: {hours_needed: 50, weekly_hours: 5, gain: 0.2, delay: 3w, in_working_time: 0}
