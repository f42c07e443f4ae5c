PYTHON ?= python3
VENV ?= .venv
LOWEST ?= .venv-lowest
BIN = $(VENV)/bin
# The test files are shared between two processes, whose idle threads must not spin on each other's cores.
PYTEST = OMP_WAIT_POLICY=passive OPENBLAS_NUM_THREADS=1 $(1)/bin/pytest -q -n 2 --dist loadfile

.PHONY: demo docs test test-slow test-lowest lint

demo: $(VENV)/.installed
	mkdir -p demo
	$(BIN)/csc-im sweep ber --channel fading --separation 1,max --plot demo/link.png
	$(BIN)/csc-im sweep range --scenario 2 --estimator mf,joint --snr -20:50:5 --plot demo/radar.png

test: $(VENV)/.installed-dev
	$(call PYTEST,$(VENV)) -m "not slow"

# Clusters, the kernels' cache, long statistics, and whole reports.
test-slow: $(VENV)/.installed-dev
	$(call PYTEST,$(VENV)) -m slow

# The tests with every dependency at the lowest version that pyproject.toml allows. Run it on the oldest Python.
test-lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python .ci/lowest.py > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/python -m pip install --quiet --constraint $(LOWEST)/constraints.txt --editable ".[test]"
	$(call PYTEST,$(LOWEST))

# The site, in site/html. It runs the tutorials, and any warning, such as a broken link, fails it.
docs: $(VENV)/.installed-docs
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/sphinx-build -M html docs site --fresh-env --fail-on-warning --quiet

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[test,lint]"
	touch $@ $(VENV)/.installed

$(VENV)/.installed-docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	touch $@ $(VENV)/.installed
