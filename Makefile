PYTHON ?= python3
BIN := .venv/bin
LOWEST ?= .venv/lowest
NEWEST ?= .venv/newest
NEWEST_PYTHON ?= 3.14
TESTS ?= -n 2

.PHONY: demo test test-accuracy test-problems test-lowest test-newest lint format hooks docs notebooks bench bench-solvers
.PRECIOUS: .venv/.%

demo: .venv/.grids
	$(BIN)/netred reduce case118 --nodes 10 --inputs 17,80 --out reduced.mat --report report.html

test: .venv/.test
	$(BIN)/pytest -q -n 2

test-accuracy: .venv/.test
	OMP_NUM_THREADS=1 $(BIN)/python -m tests.awkward 2000
	OMP_NUM_THREADS=1 $(BIN)/python -m tests.awkward 500 floats
	OMP_NUM_THREADS=1 $(BIN)/python -m tests.awkward 100 sparse

test-problems: .venv/.test
	$(BIN)/python -m tests.lmi.random_problems 2000

# Each declared floor becomes an exact version. Packages without a floor come at their newest.
test-lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	grep -v '^requires' pyproject.toml | grep -oE '"[a-z-]+>=[0-9a-z.]+' | tr -d '"' | sed 's/>=/==/' > $(LOWEST)/floors.txt
	$(LOWEST)/bin/pip install --quiet --constraint $(LOWEST)/floors.txt --editable ".[test]"
	$(LOWEST)/bin/pytest -q $(TESTS)

# It needs micromamba, which fetches that Python from conda-forge.
test-newest:
	micromamba create --yes --quiet --override-channels --channel conda-forge --prefix $(abspath $(NEWEST)) python=$(NEWEST_PYTHON) pip
	$(NEWEST)/bin/python -m pip install --quiet --editable ".[test]"
	$(NEWEST)/bin/python -m pytest -q $(TESTS)

lint: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: .venv/.test
	$(BIN)/ruff check --select I --fix --quiet .
	$(BIN)/ruff format .

docs: .venv/.docs
	$(BIN)/mkdocs build

notebooks: .venv/.test
	$(BIN)/python notebooks/refresh.py

hooks: .venv/.test
	$(BIN)/pip install --quiet pre-commit
	$(BIN)/pre-commit install

bench: .venv/.bench
	$(BIN)/python benchmarks/scale.py
	$(BIN)/python benchmarks/classes.py peer swing
	$(BIN)/python benchmarks/balancing.py
	$(BIN)/python benchmarks/reading.py
	$(BIN)/python benchmarks/wells.py

bench-solvers: .venv/.bench
	for part in bank scale overhead grids; do $(BIN)/python benchmarks/solver_$$part.py || exit; done

# One stamp for each installed extra.
.venv/.%: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
