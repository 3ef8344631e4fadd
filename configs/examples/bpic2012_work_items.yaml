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
