PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
FOLDERS := core programs scenarios models solvers

.PHONY: demo test lint links wheel-check bench clean

demo: $(VENV)/.installed
	$(BIN)/pensopt demo

test: $(VENV)/.developing links
	$(BIN)/pytest -q -n auto

lint: $(VENV)/.developing links
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/python .ci/import_order.py
	$(BIN)/mypy

# Editors and type checkers do not follow package-dir. These links lay the files out as installed.
links:
	rm -rf build/links && mkdir -p build/links/pensopt
	@for one in $(filter-out %/__pycache__,$(wildcard workbench/*)) $(FOLDERS); do \
		ln -s ../../../$$one build/links/pensopt/; \
	done

wheel-check:
	PYTHON=$(PYTHON) bash .ci/wheel-check

bench: $(VENV)/.developing
	$(BIN)/python benchmarks/run.py $(ONLY)

clean:
	rm -rf $(VENV) build pensopt-demo *.egg-info

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.developing: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $(VENV)/.installed $@
