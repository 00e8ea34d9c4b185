PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-ci test-all lint docs

demo: $(VENV)/.plot
	mkdir -p demo
	$(BIN)/python examples/make_sample.py demo/sample.csv
	$(BIN)/jaxband fit demo/sample.csv --cutoff 0.4 --amplitude 2 \
		--output demo/band.csv --plot demo/band.png
	@echo "Wrote demo/band.csv and demo/band.png"

PYTEST := $(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal

test: $(VENV)/.dev
	$(PYTEST) -m first

# One run, so that the first tier shares its programs with its neighbours.
test-ci: $(VENV)/.dev
	$(PYTEST) -m "not slow"
	$(PYTEST) --optimised tests/test_rounding.py

test-all: test
	$(PYTEST) -m "not first"
	$(PYTEST) --optimised tests/test_rounding.py

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.dev
	$(BIN)/mkdocs build --strict

# One stamp for each extra that has been installed.
$(VENV)/.plot $(VENV)/.dev: $(VENV)/.%: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[$*]"
	touch $@
