PYTHON ?= python3
VENV ?= .venv
# The versions to install. `make constraints` renews the file.
CONSTRAINTS ?= constraints.txt
BIN := $(VENV)/bin
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check $(addprefix --constraint ,$(CONSTRAINTS))

.PHONY: demo test test-oldest test-newest lint experiments bench gpu-check constraints

demo: $(VENV)/has-core
	@mkdir -p output
	$(BIN)/spread speed triatomine --over diapause=0:0.9:0.1 --plot output/triatomine_speeds.png

test: $(VENV)/has-dev
	$(BIN)/pytest -q -n 2 --dist loadfile

# With each dependency at its lower bound in pyproject.toml. PYTHON should be the oldest that is supported.
test-oldest: build/lower-bounds.txt
	$(MAKE) test VENV=build/oldest CONSTRAINTS=$<

# With the newest release of each dependency, on the newest Python that can be had.
test-newest:
	rm -rf build/newest
	python="$$(bash .ci/newest-python)" && $(MAKE) test VENV=build/newest CONSTRAINTS= PYTHON="$$python"

lint: $(VENV)/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

experiments: $(VENV)/has-core
	$(BIN)/python -m experiments

bench: $(VENV)/has-bench
	$(BIN)/python -m experiments.bench

# Compiles for an A100, with no card. It takes the newest Python, since that gets the newest pinned JAX.
gpu-check:
	python="$(or $(GPU_PYTHON),$$(bash .ci/newest-python))" && \
		$(MAKE) build/gpu/has-gpu-check VENV=build/gpu PYTHON="$$python"
	build/gpu/bin/python -m experiments.gpu_check $(PROGRAMS)

constraints: | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check uv
	echo "# The versions that the Makefile installs, for every supported Python. Written by: make constraints" > constraints.new
	$(BIN)/uv pip compile pyproject.toml --quiet --universal --python-version 3.11 --extra dev --extra bench \
		--extra gpu-check --no-header --no-annotate >> constraints.new
	mv constraints.new constraints.txt

build/lower-bounds.txt: pyproject.toml
	@mkdir -p build
	$(PYTHON) .ci/lower_bounds.py > $@

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-core: pyproject.toml $(CONSTRAINTS) | $(BIN)/pip
	$(INSTALL) -e .
	@touch $@

$(VENV)/has-%: pyproject.toml $(CONSTRAINTS) | $(BIN)/pip
	$(INSTALL) -e ".[$*]"
	@touch $@
