PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
PYTEST = $(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist loadfile
CPP = $(wildcard bayespred/kernels/native/src/* bayespred/kernels/native/include/*)

.PHONY: demo test test-slow lint docs wheel notebooks benchmarks

$(VENV)/.installed: pyproject.toml CMakeLists.txt $(CPP)
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

demo: $(VENV)/.installed
	$(BIN)/bayespred demo

test: $(VENV)/.installed
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/.installed
	$(PYTEST) -m slow

lint: $(VENV)/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/clang-format --dry-run --Werror $(CPP)
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.installed
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/mkdocs build --strict

wheel:
	$(PYTHON) -m pip wheel --quiet --no-deps --wheel-dir dist $(WHEEL_OPTIONS) .

notebooks: $(VENV)/.installed
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/jupyter execute --inplace notebooks/*.ipynb

benchmarks: $(VENV)/.installed
	$(BIN)/python -m benchmarks.waiting
	$(BIN)/python -m benchmarks.speed
