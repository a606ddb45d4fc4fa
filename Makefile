# Each target makes .venv and installs what it needs. Only Python 3.11 or newer and make are assumed.
PYTHON ?= python3
BIN := .venv/bin
# The tests start hundreds of processes, and each would compile its modules anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo install test lint bench score

demo: .venv/installed
	$(BIN)/streamproc run demo --out runs/demo --overwrite
	$(BIN)/streamproc report runs/demo

install: .venv/installed

test: .venv/installed-test
	$(BIN)/pytest --numprocesses 3 --dist worksteal

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/installed-benchmarks
	$(BIN)/python benchmarks/run.py $(ARGS)

score: .venv/installed-benchmarks
	$(BIN)/python benchmarks/score.py $(ARGS)

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[plots,monitor]"
	@touch $@

# Most modules of the tests' libraries are never imported.
.venv/installed-test: PIP_FLAGS := --no-compile
.venv/installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[$*]" $(PIP_FLAGS)
	@touch $@
