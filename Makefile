# Every target sets up what it needs in .venv. The machine needs Python 3.10+ and a C++17 compiler.
PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin

# A sourced ROS, or another environment's, must not mix with the one in $(VENV).
unexport AMENT_PREFIX_PATH CMAKE_PREFIX_PATH LD_LIBRARY_PATH PYTHONPATH _ROS_WHEELS_BOOTSTRAP_COMPLETE
export PATH := $(BIN):$(PATH)

FOLDERS := cmake config launch msg native scripts sme_ros
SOURCES := CMakeLists.txt package.xml $(shell find $(FOLDERS) -name __pycache__ -prune -o -print)

.PHONY: demo test lint format install clean

demo: install
	$(BIN)/sme demo

# Not `python -m pytest`, which would import the checkout in place of the installed package.
test: install
	$(BIN)/pytest $(ARGS)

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

clean:
	rm -rf $(VENV) build dist sme_ros.egg-info
