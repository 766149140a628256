PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
PYTEST := -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal

.PHONY: run test test-slow test-hosts lint bench soak fuzz test-oldest generated

run: $(VENV)/installed
	$(BIN)/lifeval run jobs/nightly.toml

# Compiled first, since the tests start hundreds of processes, and those may not write bytecode.
test: $(VENV)/installed-test
	$(BIN)/python -m compileall -q src
	$(BIN)/python $(PYTEST) -m "not slow"

# Real faults, clusters and emulated stores.
test-slow: $(VENV)/installed-test $(VENV)/azurite
	$(BIN)/python -m compileall -q src
	$(BIN)/python $(PYTEST) -m slow

# Needs root, for its network namespaces.
test-hosts: $(VENV)/installed-test
	$(BIN)/python -m compileall -q src
	$(BIN)/python tests/hosts.py

lint: $(VENV)/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict src
	$(BIN)/lint-imports

# Compiled first, as an installed package would be.
bench: $(VENV)/installed-bench $(VENV)/installed-test
	$(BIN)/python -m compileall -q src
	$(BIN)/python benchmarks/run.py

soak: $(VENV)/installed-test
	$(BIN)/python tests/soak.py

fuzz: $(VENV)/installed-test
	$(BIN)/python tests/fuzz.py

# In an environment of its own, with the lowest versions that pyproject.toml allows.
test-oldest:
	$(PYTHON) -m venv .venv-oldest
	.venv-oldest/bin/python -m pip install --quiet --constraint constraints-oldest.txt --editable '.[test]'
	.venv-oldest/bin/python -m compileall -q src
	.venv-oldest/bin/python $(PYTEST)

# The files that are made from the code.
generated: $(VENV)/installed
	$(BIN)/python -m lifeval.schemas schemas
	$(BIN)/lifeval sample -o sample_portfolios/synthetic-dated.parquet --policies 10000
	$(BIN)/lifeval sample -o sample_portfolios/synthetic-realistic.parquet --kind realistic
	$(BIN)/lifeval sample -o sample_portfolios/synthetic-insurer.parquet --kind insurer --policies 2000
	cp src/lifeval/sample/*.csv sample_portfolios/

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "lifeval needs Python 3.11 or later: make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/azurite: | $(BIN)/python
	npm install --silent --no-audit --no-fund --prefix $@ azurite@3.35.0

$(VENV)/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	touch $@

$(VENV)/installed-%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[$*]'
	touch $@ $(VENV)/installed
