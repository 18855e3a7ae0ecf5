PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
LOWEST := .venv-lowest
# A quick part of the tests, in which every dependency does its work.
LOWEST_TESTS := tests/adapters/test_netconf.py tests/core/test_backlog.py tests/protocol/test_decoding.py \
	tests/service/store/test_store.py tests/service/test_embedded_broker.py tests/workloads/test_topologies.py \
	tests/cli/test_bound.py::test_a_small_trace_gets_every_bound \
	tests/cli/test_producing.py::test_a_transfers_life_on_the_command_line \
	tests/cli/test_simulate.py::test_the_progress_bar_goes_to_a_terminal_on_stderr \
	tests/cli/test_wan_netns.py::test_ping_needs_a_circuit_and_the_host_is_untouched \
	tests/system/test_end_to_end.py::test_flow_times_come_back_by_promql \
	tests/test_manual.py::test_version_and_shell_completion

.PHONY: demo test test-lowest lint format bench clean

demo: .venv/.run
	$(BIN)/lightloom demo

test: lint
	$(BIN)/pytest --numprocesses 2 --dist worksteal

test-lowest: $(LOWEST)/.installed
	$(LOWEST)/bin/pytest --numprocesses 2 --dist worksteal $(LOWEST_TESTS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: .venv/.dev
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .

bench: .venv/.dev
	$(BIN)/python -m tests.benchmarks

clean:
	rm -rf .venv $(LOWEST) .hypothesis .import_linter_cache .mypy_cache .pytest_cache .ruff_cache dist

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Lightloom needs Python 3.11 or newer: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[all]'
	@touch $@

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[dev]'
	@touch $@ .venv/.run

$(LOWEST)/.installed: pyproject.toml constraints.txt .ci/lowest.py
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python .ci/lowest.py > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/python -m pip install --quiet --disable-pip-version-check --no-compile --only-binary :all: \
		--constraint $(LOWEST)/constraints.txt --editable '.[all]' hypothesis pytest-asyncio pytest-timeout pytest-xdist
	@touch $@
