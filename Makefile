PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
DBT_READY := .venv-dbt/.ready
PYTEST := OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2

.PHONY: setup demo test test-slow lint ui benchmark docs sample pins

setup: $(READY)

$(READY): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "PMSD needs Python 3.11 or later: make PYTHON=python3.11")'
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode --constraint constraints.txt --editable '.[dev]' \
		|| $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	$(BIN)/python -m compileall -q pmsd_assets
	touch $@

demo: $(READY)
	$(BIN)/pmsd demo

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

test: lint
	$(PYTEST) -m 'not slow' --dist loadfile --no-loadscope-reorder

# The example with dbt needs older versions of some libraries than PMSD is developed with.
$(DBT_READY): $(READY) examples/dbt/requirements.txt examples/dbt/constraints.txt
	test -x .venv-dbt/bin/python || $(BIN)/uv venv --quiet --python $(BIN)/python .venv-dbt
	$(BIN)/uv pip install --quiet --python .venv-dbt/bin/python --compile-bytecode --constraint examples/dbt/constraints.txt \
		--requirements examples/dbt/requirements.txt --editable '.[sql]'
	touch $@

test-slow: $(READY) $(DBT_READY)
	$(PYTEST) -m slow

ui: $(READY)
	$(BIN)/pmsd ui

benchmark: $(READY)
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[benchmarks]'
	$(BIN)/python -m benchmarks.accuracy
	$(BIN)/python -m benchmarks.findings
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.reading
	OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.whatif
	OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.loops
	OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.rosters
	OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.questions
	OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.flow_questions
	$(BIN)/python -m benchmarks.sliders
	OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.replay
	$(BIN)/python -m benchmarks.models
	$(BIN)/python -m benchmarks.des
	$(BIN)/python -m benchmarks.devs
	$(BIN)/python -m benchmarks.scale
	$(BIN)/python -m benchmarks.sources

docs: $(READY)
	$(BIN)/python -m tools.reference

sample: $(READY)
	rm -f configs/support_desk.yaml data_lake/drops/support_desk.csv.gz
	$(BIN)/python -c 'from pmsd_assets.cli.demo import sample_study; sample_study()'

pins: $(DBT_READY)
	$(BIN)/uv pip freeze --quiet --python $(BIN)/python --exclude-editable --exclude pip --exclude setuptools > constraints.txt
	$(BIN)/uv pip freeze --quiet --python .venv-dbt/bin/python --exclude-editable --exclude setuptools > examples/dbt/constraints.txt
