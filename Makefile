PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint experiments bench

demo: .venv/has-core
	@mkdir -p output
	$(BIN)/spread speed triatomine --over diapause=0:0.9:0.1 --plot output/triatomine_speeds.png

test: .venv/has-dev
	$(BIN)/pytest -q -n 2 --dist loadfile

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

experiments: .venv/has-core
	$(BIN)/python -m experiments

bench: .venv/has-bench
	$(BIN)/python -m experiments.bench

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/has-core: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check -e .
	@touch $@

.venv/has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check -e ".[$*]"
	@touch $@
