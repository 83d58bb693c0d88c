# Each target sets up .venv first, if it is missing or older than pyproject.toml.
PYTHON ?= python3
RANKS ?= 2
BIN := .venv/bin

.PHONY: run test test-long lint benchmark clean

run: .venv/.mpich
	$(BIN)/mpiexec -n $(RANKS) $(BIN)/hpcrel run jobs/duffing.toml --force

test: .venv/.test
	$(BIN)/pytest -q -n 2

test-long: .venv/.test
	$(BIN)/pytest -q -m long

lint: .venv/.lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: .venv/.benchmark
	$(BIN)/python -m benchmarks

clean:
	rm -rf .venv

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "hpcrel needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[mpich,$*]'
	@touch $@
