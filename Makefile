# Needs only Python 3.11 or later and make. Choose the interpreter with `make PYTHON=python3.13`.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: demo test quick lint install dev pins compat

demo: install
	$(BIN)/msafeopt run configs/joint.yaml

test: dev
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/python -m pytest --numprocesses 2 --dist loadfile $(ARGS)

quick:
	$(MAKE) test ARGS="tests/study tests/model tests/journal tests/warm_start tests/safety \
		tests/optimizer/test_ask_and_tell.py tests/optimizer/test_corrections.py $(ARGS)"

lint: dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The ends of what we accept: the cluster's tests on the oldest Ray, and all on the newest Python.
compat:
	.ci/compat oldest-ray $(PYTHON) $(ARGS)
	.ci/compat newest-python $(or $(NEWEST),python3.14) $(ARGS)

install: .venv/installed
dev: .venv/installed-dev

# Needs uv. Add ARGS=--upgrade to move to newer releases.
pins:
	uv pip compile pyproject.toml --extra dev --universal --python-version 3.11 \
		--no-header --no-annotate --quiet --output-file constraints.txt $(ARGS)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing into .venv. The first time takes a few minutes."
	$(INSTALL) --editable .
	@touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing into .venv, with the tools for tests. The first time takes a few minutes."
	$(INSTALL) --editable '.[dev]'
	@touch $@ .venv/installed
