PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-long lint

demo: .venv/.installed
	$(BIN)/selfcal demo

test: .venv/.installed-dev
	$(BIN)/pytest -q -n 2 --dist worksteal

test-long: .venv/.installed-dev
	$(BIN)/pytest -q -n 2 -m long

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e .
	touch $@

# pip byte-compiles on one core, and compileall on all. Like pip, skip files that are for another Python.
.venv/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q --no-compile -e ".[dev,sb3,pettingzoo,dask,decode]"
	$(BIN)/python -W ignore -m compileall -qq -j0 .venv/lib selfcal_gym agents benchmarks || true
	touch $@ .venv/.installed
