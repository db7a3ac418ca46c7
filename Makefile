PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint format hooks bench
.PRECIOUS: .venv/.%

demo: .venv/.grids
	$(BIN)/netred reduce case118 --nodes 10 --inputs 17,80 --out reduced.mat --report report.html

test: .venv/.test
	$(BIN)/pytest -q -n 2

lint: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: .venv/.test
	$(BIN)/ruff check --select I --fix --quiet .
	$(BIN)/ruff format .

hooks: .venv/.test
	$(BIN)/pip install --quiet pre-commit
	$(BIN)/pre-commit install

bench: .venv/.bench
	$(BIN)/python benchmarks/scale.py

# One stamp for each installed extra.
.venv/.%: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
