# Every target sets up what it needs in .venv. The machine needs Python 3.10+ and a C++17 compiler.
PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
HUMBLE := $(abspath $(VENV))-humble
# pyenv offers a version only to those who name it.
PYTHON_3_10 ?= $(shell PYENV_VERSION=3.10 python3.10 -c 'import sys; print(sys.executable)' 2>/dev/null)
WORKERS ?= 2

# A sourced ROS, or another environment's, must not mix with the one in $(VENV).
unexport AMENT_PREFIX_PATH CMAKE_PREFIX_PATH LD_LIBRARY_PATH PYTHONPATH _ROS_WHEELS_BOOTSTRAP_COMPLETE
export PATH := $(BIN):$(PATH)

COMPILED := CMakeLists.txt package.xml $(shell find cmake msg native $(wildcard action))
SOURCES := $(COMPILED) $(shell find config launch scripts sme_ros -name __pycache__ -prune -o -print)

.PHONY: demo docs sanitize check settings test test-humble lint format install install-humble clean

demo: install
	$(BIN)/sme demo

# The quick tests, on the checkout in place. Only a change of C++ or of a message builds anything.
check: $(VENV)/compiled
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PYTHONPATH=$(CURDIR) $(BIN)/pytest -q -n $(WORKERS) --dist loadfile -m "not slow" \
		--ignore test/ros --ignore test/test_docs.py $(ARGS)

docs: $(VENV)/compiled
	PYTHONPATH=$(CURDIR) $(BIN)/mkdocs build --strict

settings: $(VENV)/compiled
	PYTHONPATH=$(CURDIR) $(BIN)/python tools/write_settings.py

# Not `python -m pytest`, which would import the checkout in place of the installed package.
test: install
	$(BIN)/pytest -n $(WORKERS) --dist loadfile $(ARGS)

# The library and the file commands, on Humble's libraries and the build that has no AVX2.
ifeq ($(PYTHON_3_10),)
install-humble:
test-humble:
	@echo "SKIPPED the tests on Humble's libraries: no Python 3.10 was found. Set PYTHON_3_10."
else
install-humble: $(HUMBLE)/installed
test-humble: export PATH := $(HUMBLE)/bin:$(PATH)
test-humble: install-humble
	$(HUMBLE)/bin/pytest -n $(WORKERS) --dist loadfile --ignore test/ros --ignore test/test_docs.py $(ARGS)
endif

# The search by cells and its check, under GCC's address and undefined-behaviour sanitizers.
SANITIZED := $(CURDIR)/build/sanitize
PREFIXES = $(shell $(BIN)/python -B -c 'from setup import installed_path as p; \
	print(p("cmeel-eigen", "cmeel.prefix"), p("pybind11", "pybind11"), sep=";")')
sanitize: install
	$(BIN)/cmake -GNinja -S . -B $(SANITIZED) -DSME_SANITIZE=ON -DSME_WITH_ROS=OFF -DSME_WITH_AVX2=OFF \
		-DCMAKE_INSTALL_PREFIX=$(SANITIZED)/stage -DPYTHON_INSTALL_DIR=python \
		-DPython3_EXECUTABLE=$(BIN)/python "-DCMAKE_PREFIX_PATH=$(PREFIXES)"
	$(BIN)/cmake --build $(SANITIZED) --target install
	cd $(SANITIZED)/stage/python && export PYTHONPATH=$$PWD:$(CURDIR) ASAN_OPTIONS=detect_leaks=0 \
		LD_PRELOAD="$$($(CXX) -print-file-name=libasan.so) $$($(CXX) -print-file-name=libstdc++.so)" && \
		$(BIN)/python -m benchmarks.soundness --quick && \
		$(BIN)/pytest -q -s $(CURDIR)/test/verify/pose/test_cells.py

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

format: install
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

install: $(VENV)/installed

# The build tools stay in the environment, so that a second build compiles only what changed.
$(VENV)/build-tools: pyproject.toml setup.py
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --upgrade pip setuptools
	$(BIN)/pip install --quiet $$($(BIN)/python -B -c 'import setup; print(*setup.BUILD_REQUIRES)')
	touch $@

$(VENV)/installed: $(VENV)/build-tools $(SOURCES)
	@echo "Building and installing sme_ros. The first time takes a few minutes."
	$(BIN)/pip install --quiet --no-build-isolation '.[dev]'
	touch $@

$(VENV)/compiled: $(VENV)/build-tools $(COMPILED)
	$(MAKE) install
	touch $@

$(HUMBLE)/libraries: .ci/humble.txt
	$(PYTHON_3_10) -m venv $(HUMBLE)
	$(HUMBLE)/bin/pip install --quiet --use-pep517 --requirement $<
	touch $@

# --no-deps, or pip would put a second OpenCV over the one that has the contrib modules.
$(HUMBLE)/installed: $(HUMBLE)/libraries pyproject.toml setup.py $(SOURCES)
	SME_WITH_ROS=0 SME_WITH_AVX2=0 $(HUMBLE)/bin/pip install --quiet --no-build-isolation --no-deps .
	touch $@

clean:
	rm -rf $(VENV) $(HUMBLE) build dist sme_ros.egg-info
