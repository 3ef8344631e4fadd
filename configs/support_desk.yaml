# The sample study: a year of a generated support desk (see data_lake/README.md).
name: support_desk
log:
  path: ../data_lake/drops/support_desk.csv.gz
windows: [8h, 1d, 1w]
variables:
  organisation_column: team

scenarios:
  - name: Demand rises 20%
    changes: {variable: arrival_rate, scale: 1.2}
  - name: Staff for 20% more demand
    changes: {variable: arrival_rate, scale: 1.2}
    goal: {lever: "staff[organisation=specialists]", result: time_in_process}
  - name: A specialist leaves in a month
    changes: {variable: "staff[organisation=specialists]", step: -1, at: 4w}
    templates:
      shared_staff: {between: [front, specialists]}
