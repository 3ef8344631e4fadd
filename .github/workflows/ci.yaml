name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      # The runner has a browser for the report's test; the deployment's needs a PostgreSQL server.
      - run: sudo apt-get update && sudo apt-get install --yes --no-install-recommends postgresql
      - run: make test
      - run: make test-slow
      - run: .venv/bin/pmsd run configs/support_desk.yaml --strict
