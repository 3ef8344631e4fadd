# BPI Challenge 2012 (B. van Dongen, 4TU.ResearchData) as three coupled documents.
name: bpic2012_devs
log:
  path: ../../../shared/logs/bpic2012.xes.gz  # wherever you keep the download
  timezone: Europe/Amsterdam
windows: [1d]
devs:
  time_controller: {centre: mean}  # a few very long waits would stretch the midpoints
  documents:
    - {name: application, activities: "A_*"}
    - {name: offer, activities: "O_*"}
    - {name: work items, activities: "W_*"}
