PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
FOLDERS := core finance programs scenarios models solvers

.PHONY: demo test test-slow test-kernels compiled lint links docs docs-serve reference notebook wheel-check bench clean

demo: $(VENV)/.installed
	$(BIN)/pensopt demo

PYTEST := $(BIN)/pytest -q -n auto --dist worksteal

test: compiled links
	$(PYTEST) -m "not slow"

test-slow: compiled
	$(PYTEST) -m slow

# SLSQP's steps depend on OpenBLAS's rounding, which differs between x86-64 processors.
KERNELS := $(if $(shell grep -sm1 -w avx2 /proc/cpuinfo),Haswell Sandybridge)
NONLINEAR := tests/solvers/nonlinear tests/models/welfare tests/models/funding tests/models/test_native_nonlinear.py \
	tests/models/balance/test_model.py tests/models/balance/test_terms.py tests/models/balance/test_lever_ranges.py

test-kernels: compiled
	for kernel in $(KERNELS); do \
		OPENBLAS_CORETYPE=$$kernel $(PYTEST) $(NONLINEAR) || exit 1; \
	done

# Many tests start Python again, and each would compile the source afresh where caching is off.
compiled: $(VENV)/.developing
	$(BIN)/python -m compileall -q $(FOLDERS) workbench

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

# mkdocstrings lays out signatures with the ruff that it finds on the path.
MKDOCS := PATH="$(abspath $(BIN)):$$PATH" mkdocs

docs: $(VENV)/.developing links
	$(MKDOCS) build
	@echo 'Open build/site/index.html. To search it too, run `make docs-serve`.'

# Browsers let the search run only on pages that come from a server.
docs-serve: $(VENV)/.developing links
	$(MKDOCS) serve

# docs/keys.md and docs/results.md come from the docstrings and the files of meanings.
reference: $(VENV)/.developing
	$(BIN)/python docs/generate.py

# Edit docs/tutorial.md, and then make its notebook again.
notebook: $(VENV)/.developing
	$(BIN)/jupytext --to ipynb --update docs/tutorial.md --update-metadata \
		'{"kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"}}'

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
