PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
PYTEST = OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist loadfile
TOOLS = .venv-wheel
LINUX := $(filter Linux,$(shell uname))
CPP = $(wildcard bayespred/kernels/native/src/* bayespred/kernels/native/include/*)

.PHONY: demo test test-slow lint docs wheel notebooks benchmarks

$(VENV)/.installed: pyproject.toml CMakeLists.txt $(CPP)
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

demo: $(VENV)/.installed
	$(BIN)/bayespred demo

# These tests run most programs once, so optimising the machine code would cost more than it saves.
test: $(VENV)/.installed
	XLA_FLAGS="--xla_backend_optimization_level=0 --xla_cpu_parallel_codegen_split_count=1" \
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

# The wheel is built from the sdist, which shows that to be whole. On Linux, auditwheel checks which
# system libraries it needs, and tags it for every distribution that has them.
wheel:
	rm -rf build/wheel
	$(PYTHON) -m venv $(TOOLS)
	$(TOOLS)/bin/python -m pip install --quiet build $(if $(LINUX),'auditwheel>=6.4' patchelf)
	$(TOOLS)/bin/python -m build --outdir build/wheel $(WHEEL_OPTIONS) .
	mkdir -p dist
	mv build/wheel/*.tar.gz dist
ifdef LINUX
	PATH="$(abspath $(TOOLS))/bin:$$PATH" auditwheel repair --wheel-dir dist build/wheel/*.whl
else
	mv build/wheel/*.whl dist
endif

notebooks: $(VENV)/.installed
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/jupyter execute --inplace notebooks/*.ipynb

benchmarks: $(VENV)/.installed
	$(BIN)/python -m benchmarks.waiting
	$(BIN)/python -m benchmarks.speed
