# The sample study: a year of a generated support desk (see data_lake/README.md).
name: support_desk
log:
  path: ../data_lake/drops/support_desk.csv.gz
windows: [8h, 1d, 1w]
variables:
  organisation_column: team
