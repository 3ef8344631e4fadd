# The scenarios of "Scenario-Based Prediction of Business Processes Using System Dynamics" and "Discovering
# System Dynamics Simulation Models Using Process Mining" on the work items of BPI Challenge 2017
# (B. van Dongen, 4TU.ResearchData).
name: bpic2017_scenarios
log:
  path: ../../../shared/logs/bpic2017_w.csv.gz  # wherever you keep the download
windows: [1d]
validation: {holdout_from: 2016-09-11, holdout_to: 2016-12-29}
whatif: {horizon: 26w}

scenarios:
  - name: 85% efficiency
    templates:
      resource_efficiency: {share: 0.85, weekly_hours: 48}
  # The paper prints no amounts for advertising, so these are ours.
  - name: advertising
    templates: &advertising
      advertising: {budget: 1000, cost_per_case: 100, delay: 4w, revenue_per_case: 200, reinvested_share: 0.05}
  - name: advertising and hiring
    templates:
      <<: *advertising
      staff_follows_arrivals: {time_to_hire: 4w}
