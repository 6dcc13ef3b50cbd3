PYTHON ?= python3
VENV ?= .venv
PIP_OPTIONS ?=
BIN = $(VENV)/bin
PIP = $(BIN)/python -m pip install --quiet --no-compile
WORKERS ?= auto
# A worker for each core. The matrices are small, so threads within a worker only get in each other's way.
ONE_THREAD = OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1
# The C library would hand each large array back to the system, and fault it in again.
KEEP_MEMORY = MALLOC_MMAP_THRESHOLD_=33554432 MALLOC_TRIM_THRESHOLD_=1073741824
PYTEST = $(ONE_THREAD) $(KEEP_MEMORY) $(BIN)/python -m pytest -n $(WORKERS) --dist worksteal

# The libraries are installed as source. Python compiles, and keeps, only the modules that are used.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: example test quick lint docs

example: $(VENV)/.with-base
	$(BIN)/python examples/first_analysis.py

test: $(VENV)/.with-test
	$(PYTEST)

quick: $(VENV)/.with-test
	$(PYTEST) -m "not slow" --hypothesis-profile quick

lint: $(VENV)/.with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.with-docs
	$(BIN)/python -m sphinx -W --keep-going -E -b html docs docs/_build

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# One stamp for each extra of setup.cfg, so that a target installs only what it needs.
# uv is several times quicker. pip takes over where uv cannot serve, as behind an index that only pip knows of.
WANTED = $(PIP_OPTIONS) -e ".$(if $(filter base,$*),,[$*])"
$(VENV)/.with-%: setup.cfg | $(BIN)/python
	$(PIP) uv && $(BIN)/python -m uv pip install --quiet --python $(BIN)/python $(WANTED) || $(PIP) $(WANTED)
	@touch $@
