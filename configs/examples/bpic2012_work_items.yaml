# The experiment of "Extracting Process Features from Event Logs to Learn Coarse-Grained Simulation
# Models": BPI Challenge 2012 (B. van Dongen, 4TU.ResearchData), projected on the employees' work items.
name: bpic2012_work_items
log:
  path: ../../../shared/logs/bpic2012.xes.gz  # wherever you keep the download
  timezone: Europe/Amsterdam
projection:
  activities: ["W_*"]
windows: [1d]
validation: {holdout_from: 2012-01-15, holdout_to: 2012-03-01}

# No more cases can finish than arrive, so each scenario brings the demand too.
scenarios:
  - name: 80 a day
    changes: {variable: arrival_rate, mean: 80}
    goal: {lever: staff, result: time_in_process}
  - name: 90 a day
    changes: {variable: arrival_rate, mean: 90}
    goal: {lever: staff, result: time_in_process}
  - name: 90 a day, hiring as in the paper
    changes: {variable: arrival_rate, mean: 90}
    templates:
      staff_follows_target: {desired_finish_rate: 90, time_to_hire: 1w}
