# Each target makes .venv and installs what it needs. Only Python 3.11 or newer and make are assumed.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo install test lint bench

demo: .venv/installed
	$(BIN)/streamproc run demo --out runs/demo --overwrite
	$(BIN)/streamproc report runs/demo

install: .venv/installed

# The tests start hundreds of processes. Where Python writes no bytecode, each would compile it anew.
test: .venv/installed-test
	$(BIN)/python -m compileall -q streamproc plugins replay
	$(BIN)/pytest --numprocesses 3 --dist worksteal

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/installed-benchmarks
	$(BIN)/python benchmarks/run.py $(ARGS)

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[plots,monitor]"
	@touch $@

.venv/installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[$*]"
	@touch $@
