PYTHON ?= python3
BIN := .venv/bin
# Unlike --constraint, these variables also reach the isolated build. Newer pip reads the second there.
install = PIP_CONSTRAINT=$(2) PIP_BUILD_CONSTRAINT=$(2) $(1)/bin/python -m pip install --quiet --disable-pip-version-check
# The engine is left to `make compile`, and bytecode to the first import, as most modules are never imported.
INSTALL := LIGHTLOOM_SKIP_COMPILE=1 $(call install,.venv,constraints.txt) --no-compile
unexport PYTHONDONTWRITEBYTECODE
# Takes a moment if nothing has changed.
COMPILE := -m build_support.compiling
# More than there are cores, because many tests wait for a daemon's ticks.
WORKERS ?= 3
PYTEST = -m pytest --numprocesses $(WORKERS) --dist worksteal
QUICK_TESTS := tests/core tests/protocol tests/workloads tests/config/test_config.py tests/test_textfiles.py tests/test_units.py \
	tests/analysis/simulation/test_simulator.py tests/compatibility/test_interface.py tests/service/requests/test_requests.py \
	tests/service/test_faults.py tests/cli/test_producing.py::test_a_transfers_life_on_the_command_line
RUCIO := .venv-rucio
RUCIO_PINS := tests/fts3_clients/constraints.txt
LOWEST := .venv-lowest
# A quick part of the tests, in which every dependency does its work.
LOWEST_TESTS := tests/adapters/test_netconf.py tests/core/test_engine.py tests/protocol/test_decoding.py \
	tests/service/store/test_store.py tests/service/bus/test_embedded_broker.py tests/workloads/topologies/test_topologies.py \
	tests/cli/test_bound.py::test_a_small_trace_gets_every_bound \
	tests/cli/test_producing.py::test_a_transfers_life_on_the_command_line \
	tests/cli/test_simulate.py::test_the_progress_bar_goes_to_a_terminal_on_stderr \
	tests/cli/test_wan_netns.py::test_ping_needs_a_circuit_and_the_host_is_untouched \
	tests/system/test_end_to_end.py::test_flow_times_come_back_by_promql \
	tests/system/test_installation.py::test_the_checkout_runs_compiled \
	tests/test_manual.py::test_version_and_shell_completion

.PHONY: demo quick test test-long test-lowest test-rucio storms checked compile lint format bench clean

demo: .venv/.run
	$(BIN)/lightloom demo --duration 10

quick test-lowest test-rucio: WORKERS = 2

quick: checked
	$(BIN)/python $(PYTEST) -m "not long" $(QUICK_TESTS)

test: checked
	$(BIN)/python $(PYTEST) -m "not long"

test-long: WORKERS = 3
test-long: .venv/.dev
	$(BIN)/python $(COMPILE)
	$(BIN)/python $(PYTEST) -m "long and not rucio"
	LIGHTLOOM_INTERPRETED=1 $(BIN)/python $(PYTEST) tests/core

test-lowest: $(LOWEST)/.installed
	$(LOWEST)/bin/python $(COMPILE)
	$(LOWEST)/bin/python $(PYTEST) $(LOWEST_TESTS)

test-rucio: .venv/.dev $(RUCIO)/.installed
	$(BIN)/python $(COMPILE)
	$(BIN)/python $(PYTEST) tests/fts3_clients

storms: .venv/.dev
	$(BIN)/python $(COMPILE)
	$(BIN)/python -m tests.simulation.files 0 9999
	$(BIN)/python -m tests.simulation.switches 0 1999

checked: .venv/.dev
	@$(MAKE) --no-print-directory --jobs 2 lint compile

compile: .venv/.run
	$(BIN)/python $(COMPILE)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: .venv/.dev
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .

bench: .venv/.dev
	$(BIN)/python $(COMPILE)
	$(BIN)/python -m tests.benchmarks

clean:
	rm -rf .venv $(LOWEST) $(RUCIO) .hypothesis .import_linter_cache .mypy_cache .pytest_cache .ruff_cache \
		build controller/_compiled dist

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Lightloom needs Python 3.11 or newer: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into .venv, once."
	$(INSTALL) --editable '.[wan]' setuptools
	@touch $@

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[dev]' setuptools
	@touch $@ .venv/.run

# Rucio pins old libraries, so it has an environment of its own. The fts3 client compiles M2Crypto.
$(RUCIO)/.installed: $(RUCIO_PINS)
	@command -v swig >/dev/null || { echo "This needs the packages swig, libssl-dev and gcc."; exit 1; }
	$(PYTHON) -m venv --clear $(RUCIO)
	$(call install,$(RUCIO),$(RUCIO_PINS)) --no-compile fts3 rucio
	@touch $@

$(LOWEST)/.installed: pyproject.toml constraints.txt .ci/lowest.py
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python .ci/lowest.py > $(LOWEST)/constraints.txt
	$(call install,$(LOWEST),$(LOWEST)/constraints.txt) --no-compile --only-binary :all: \
		--editable '.[all]' setuptools hypothesis pytest-asyncio pytest-timeout pytest-xdist
	@touch $@
