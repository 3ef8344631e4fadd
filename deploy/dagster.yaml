# The Dagster instance on PostgreSQL. Copy this file into DAGSTER_HOME; docs/deployment.md has the rest.
storage:
  postgres:
    postgres_url:
      env: PMSD_POSTGRES_URL
telemetry:
  enabled: false
compute_logs:
  module: dagster._core.storage.noop_compute_log_manager
  class: NoOpComputeLogManager
# One run per study at a time, on whichever machine.
concurrency:
  runs:
    tag_concurrency_limits:
      - key: pmsd/study
        value:
          applyLimitPerUniqueValue: true
        limit: 1
# A run whose machine died would otherwise hold that place for ever.
run_monitoring:
  enabled: true
  max_runtime_seconds: 7200
# Gives that tag to runs from the UI's button "Materialize" too.
run_coordinator:
  module: pmsd_assets.defs.runs.coordinator
  class: StudyRunCoordinator
