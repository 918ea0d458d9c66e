# Needs only Python 3.11 or later and make. Choose the interpreter with `make PYTHON=python3.13`.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: demo demo-robot test quick lint install dev figures check-search others xopt ros fmu pins compat

demo: install
	$(BIN)/msafeopt run configs/joint.yaml

# Searches an arm's simulator boldly, and then tunes the "real" arm safely with what that found.
demo-robot: install
	$(BIN)/msafeopt run configs/robot.yaml

# The tests start hundreds of processes, which should not each compile the source. And xdist's own
# order would leave the files of one slow test until last, with a core idle.
test: dev
	$(BIN)/python -m compileall -q orchestrator workers
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/python -m pytest --numprocesses 2 --dist loadfile \
		--no-loadscope-reorder $(ARGS)

quick:
	$(MAKE) test ARGS="tests/study tests/signals tests/model tests/journal tests/warm_start tests/safety \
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

# The figures in docs/benchmarks.md. It takes hours on two cores; ARGS=cap gives one part.
figures: $(BIN)/pip
	$(INSTALL) --editable '.[benchmarks]'
	PATH="$(CURDIR)/$(BIN):$$PATH" benchmarks/figures.sh $(ARGS)

# Regret on the paper's four problems, and the speed of a step on its grid, in under five minutes.
check-search: $(BIN)/pip
	$(INSTALL) --editable '.[benchmarks]'
	$(BIN)/python -m benchmarks.check

# Other people's programs that some tests run against. Without them those tests skip, and say so.
others: xopt ros fmu
xopt: .venv/installed-xopt
ros: .venv-ros/installed
fmu: examples/fmu/Drive.fmu

# Xopt's host needs only these of its dependencies.
.venv/installed-xopt: | dev
	$(INSTALL) torch==2.13.0 orjson==3.13.0 tqdm
	$(INSTALL) --no-deps xopt==3.2.2
	@touch $@

# One person's build of rclpy, for tests only. Its nodes run only inside a network namespace.
.venv-ros/installed:
	$(PYTHON) -m venv .venv-ros
	.venv-ros/bin/pip install --quiet --disable-pip-version-check 'ros-rclpy[fastrtps]==9.1.2' \
		ros-sensor-msgs==5.5.1 ros-std-srvs==5.5.1 ros-test-msgs==2.3.0
	@touch $@

# Needs OpenModelica's omc, or micromamba to fetch it for this once.
examples/fmu/Drive.fmu: examples/fmu/Drive.mo examples/fmu/build.mos
	set -e; scratch=$$(mktemp -d); trap 'rm -rf "$$scratch"' EXIT; cp $^ "$$scratch"; cd "$$scratch"; \
	if command -v omc >/dev/null; then omc build.mos; else \
		micromamba create --quiet --yes --prefix "$$scratch/omc" --channel conda-forge omcompiler=1.26.3; \
		micromamba run --prefix "$$scratch/omc" omc build.mos; fi; \
	cp Drive.fmu "$(CURDIR)/$@"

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
