# Every target sets up what it needs. PYTHON must be 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow hard check-install lint type format bench performance

demo: $(VENV)/.has-report
	$(BIN)/farekern demo --report demo-report.html

test: $(VENV)/.has-dev
	$(BIN)/pytest -m 'not slow'

test-slow: $(VENV)/.has-dev
	$(BIN)/pytest -m slow

hard: $(VENV)/.has-dev
	$(BIN)/python -m tests.helpers.hard

check-install: $(VENV)/.has-dev
	UV=$(abspath $(BIN))/uv .ci/check-install $(BIN)/python $(FROM)

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

type: $(VENV)/.has-dev
	$(BIN)/mypy

format: $(VENV)/.has-dev
	$(BIN)/ruff check --select I --fix .
	$(BIN)/ruff format .

# These two variables can hold NumPy to an older processor's code, which would flatter us.
# Each run is saved under .benchmarks with a number: `make bench COMPARE=0001` compares with one.
bench: $(VENV)/.has-bench
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(BIN)/pytest bench --benchmark-autosave \
		--benchmark-columns=median,min,iqr,rounds $(if $(COMPARE),--benchmark-compare=$(COMPARE))

performance: bench
	$(BIN)/python bench/publish.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-%: pyproject.toml setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@
