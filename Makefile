# Each target sets up what it needs in $(VENV). To use an environment that has TomoPy, name it:
#   make test VENV=$CONDA_PREFIX
PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
export PATH := $(BIN):$(PATH)
DONE := $(VENV)/.spect-ext
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
PYTEST := $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4
KERNELS := $(wildcard spect_ext/_kernels/*.pyx spect_ext/_kernels/*.h)

.PHONY: demo test lint docs test-bounds test-address benchmark papers

demo: $(DONE)-io
	$(BIN)/spect-ext demo --overwrite

test: $(DONE)-test
	$(PYTEST)

lint: $(DONE)-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint spect_ext/_kernels/*.pyx
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(DONE)-dev
	$(BIN)/sphinx-build --quiet --fail-on-warning docs build/manual

# The checked kernels are built apart, and found first because the tests run in their folder.
# A small quarantine keeps the cluster tests within their workers' memory limit.
test-address: SANITIZED := ASAN_OPTIONS=detect_leaks=0:quarantine_size_mb=16 PYTHONMALLOC=malloc \
	LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CXX) -print-file-name=libstdc++.so)"
test-bounds test-address: test-%: $(DONE)-test
	SPECT_EXT_CHECKS=$* $(PIP) --no-deps --upgrade --target build/$*/site .
	cd build/$*/site && PYTHONPATH=$$PWD $(SANITIZED) $(PYTEST) $(CURDIR)/tests

benchmark: $(DONE)-built
	$(BIN)/python -m benchmarks.speed

papers: $(DONE)-built
	$(BIN)/python -m benchmarks.papers

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(DONE)-built: pyproject.toml setup.py $(KERNELS) | $(BIN)/python
	@echo "Compiling the kernels; this takes a minute or two."
	$(PIP) --editable .
	touch $@

# The package is installed by now, so naming it adds the extra and compiles nothing.
$(DONE)-io $(DONE)-test $(DONE)-dev: $(DONE)-%: $(DONE)-built
	$(PIP) 'spect-ext[$*]'
	touch $@
