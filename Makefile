# Each target sets up what it needs in $(VENV). To use an environment that has TomoPy, name it:
#   make test VENV=$CONDA_PREFIX
PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
export PATH := $(BIN):$(PATH)
DONE := $(VENV)/.spect-ext
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
PYTEST_ARGUMENTS := -m pytest --numprocesses auto --maxprocesses 4
PYTEST := $(BIN)/python $(PYTEST_ARGUMENTS)
CLANG ?= clang
TESTS ?= tests
KERNELS := $(wildcard spect_ext/_kernels/*.pyx spect_ext/_kernels/*.h)

.PHONY: demo test lint docs test-bounds test-address test-clang test-aarch64 benchmark papers
.PHONY: has-clang
# The builds share Cython's C and the package's metadata, and each uses every core already.
.NOTPARALLEL:

demo: $(DONE)-io
	$(BIN)/spect-ext demo --overwrite

test: $(DONE)-test
	$(PYTEST) $(TESTS)

lint: $(DONE)-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint spect_ext/_kernels/*.pyx
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(DONE)-dev
	$(BIN)/sphinx-build --quiet --fail-on-warning docs build/manual

# These kernels are built apart, and found first because the tests run in their folder.
# A small quarantine keeps the cluster tests within their workers' memory limit.
test-address: SANITIZED := ASAN_OPTIONS=detect_leaks=0:quarantine_size_mb=16 PYTHONMALLOC=malloc \
	LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CXX) -print-file-name=libstdc++.so)"
test-bounds test-address: test-%: $(DONE)-test
	SPECT_EXT_CHECKS=$* $(PIP) --no-deps --upgrade --target build/$*/site .
	cd build/$*/site && PYTHONPATH=$$PWD $(SANITIZED) $(PYTEST) $(abspath $(TESTS))

test-clang: has-clang $(DONE)-test
	CC=$(CLANG) LDSHARED="$(CLANG) -shared" SPECT_EXT_BUILD=build/$(notdir $(CLANG)) \
		$(PIP) --no-deps --upgrade --target build/clang/site .
	cd build/clang/site && CC=$(CLANG) PYTHONPATH=$$PWD $(PYTEST) $(abspath $(TESTS))

has-clang:
	@command -v $(CLANG) >/dev/null || { echo "$(CLANG) is missing. On Debian, run:" \
		"sudo apt-get install clang; or name another with CLANG=clang-16." >&2; exit 1; }

# Emulation is slow, so by default only the tests that are closest to the kernels run.
NEAR_KERNELS := simd fourier priors projector properties every_collimator every_method denoise novikov
test-aarch64: TESTS = $(NEAR_KERNELS:%=tests/test_%.py)
test-aarch64: build/aarch64/.wheels
	tools/aarch64.sh package build/aarch64
	cd build/aarch64/site && CC=aarch64-linux-gnu-gcc PYTHONPATH=$$PWD \
		../env/bin/python $(PYTEST_ARGUMENTS) $(abspath $(TESTS))

build/aarch64/.system: tools/aarch64.sh
	tools/aarch64.sh system $(@D)
	touch $@

build/aarch64/.wheels: build/aarch64/.system pyproject.toml
	tools/aarch64.sh wheels $(@D)
	touch $@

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
