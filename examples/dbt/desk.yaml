name: desk
log:
  source:
    kind: asset
    asset: tickets  # the dbt model's key in Dagster
    url_env: WAREHOUSE_URL  # dbt's assets have no IO manager, so the table is read where it lies
    table: tickets
windows: 1d
automation: {sensor: true}
