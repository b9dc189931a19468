PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint wheel-check bench clean

demo: $(VENV)/.installed
	$(BIN)/pensopt demo

test: $(VENV)/.developing
	$(BIN)/pytest -q -n auto

# mypy does not follow the package-dir mapping, so it checks a copy laid out as installed.
lint: $(VENV)/.developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/python .ci/import_order.py
	rm -rf build/typecheck/pensopt && mkdir -p build/typecheck
	cp -Rp workbench build/typecheck/pensopt
	cp -Rp core scenarios models solvers build/typecheck/pensopt/
	cd build/typecheck && $(abspath $(BIN))/mypy --config-file ../../pyproject.toml -p pensopt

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
