PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo docs pictures test test-labs test-long test-lowest test-newest test-trainers lint

demo: .venv/.installed
	$(BIN)/selfcal demo
	$(BIN)/selfcal stream SurfaceCalib-v0 model-based --rounds 2e7 --out selfcal-stream.png \
		--env distance=5 --env base_error=0.003 --env 'hardware={latency=0}' \
		--env 'drift={name="linear", amplitude=0.25}'

docs: .venv/.installed-docs
	$(BIN)/sphinx-build -q -W --keep-going -E -d build/doctrees docs build/docs
	@echo "Open build/docs/index.html"

pictures: .venv/.installed-dev
	$(BIN)/python docs/_tools/pictures.py $(ONLY)

test: .venv/.installed-dev
	$(BIN)/pytest -q -n 2 --dist worksteal

test-long: .venv/.installed-dev
	$(BIN)/pytest -q -n 2 --dist worksteal -m long

# Other libraries' trainers. They are heavy and hold Gymnasium back, so they have an environment of their own.
test-trainers: .venv/trainers/.installed
	.venv/trainers/bin/pytest -q -n 2 --dist worksteal tests/trainers/test_trainers.py

.venv/trainers/.installed: pyproject.toml
	$(PYTHON) -m venv .venv/trainers
	.venv/trainers/bin/pip install -q -e ".[trainers]"
	touch $@

# Qiskit and Cirq, with the examples that calibrate their simulators. They too have an environment of their own.
test-labs: .venv/labs/.installed
	.venv/labs/bin/pytest -q -rP tests/lab_software/test_libraries.py

.venv/labs/.installed: pyproject.toml
	$(PYTHON) -m venv .venv/labs
	.venv/labs/bin/pip install -q -e ".[labs]"
	touch $@

# Every dependency at its lower bound in pyproject.toml. Use Python 3.11 or 3.12, which those have wheels for.
test-lowest:
	$(PYTHON) -m venv --clear .venv/lowest
	sed -nE '/^dependencies/,/^test =/p' pyproject.toml | grep -oE '"[^"]+>=[0-9.]+"' \
		| sed -E 's/"|\[.*\]//g; s/>=/==/' > .venv/lowest/bounds.txt
	.venv/lowest/bin/pip install -q -c .venv/lowest/bounds.txt -e ".[test,sb3,pettingzoo,dask,decode]" \
		sb3-contrib torch==2.13.0
	.venv/lowest/bin/pytest -q -n 2 --dist worksteal

# The newest of everything, on any Python: make test-newest PYTHON=python3.14. It leaves out torch, whose
# build for most Pythons brings gigabytes of CUDA, and skips the tests that need it.
test-newest:
	$(PYTHON) -m venv --clear .venv/newest
	.venv/newest/bin/pip install -q -e ".[test,pettingzoo,dask,decode]"
	.venv/newest/bin/pytest -q -n 2 --dist worksteal

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e ".[decode]"
	touch $@

.venv/.installed-docs: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e ".[docs]"
	touch $@

# pip byte-compiles on one core, and compileall on all. Like pip, skip files that are for another Python.
.venv/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q --no-compile -e ".[dev,sb3,pettingzoo,dask,decode]"
	$(BIN)/python -W ignore -m compileall -qq -j0 .venv/lib selfcal_gym agents benchmarks || true
	touch $@ .venv/.installed .venv/.installed-docs
