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
    timeout-minutes: 90
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11", "3.13"]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      # The runner has a browser for the report's test; the deployment's needs a PostgreSQL server.
      - run: sudo apt-get update && sudo apt-get install --yes --no-install-recommends postgresql
      - run: make test
      - run: make test-slow
      - run: .venv/bin/pmsd run configs/support_desk.yaml --strict

  # Installed by pip alone, since the Makefile assumes .venv/bin.
  other-systems:
    runs-on: ${{ matrix.system }}
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        system: [macos-latest, windows-latest]
    defaults:
      run:
        shell: bash
    steps:
      # Test files must keep their bytes, and some have long names.
      - run: git config --global core.autocrlf false && git config --global core.longpaths true
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.13"
      - run: python -m pip install --constraint constraints.txt --editable '.[dev]'
      # As a user would, in the system's own encoding. The second run replaces every file of the first.
      - run: pmsd run configs/support_desk.yaml --strict
      - run: pmsd run configs/support_desk.yaml --force
      - run: pmsd whatif configs/support_desk.yaml --scale demand=+20%
      # Of the slow tests, most need Linux's servers or signals.
      - run: |
          python -m pytest --numprocesses 2 -m 'not slow' --dist loadfile
          python -m pytest -m slow tests/defs/test_other_systems.py
        env:
          OMP_NUM_THREADS: "1"
          # The tests read and write their own files without naming an encoding.
          PYTHONUTF8: "1"
