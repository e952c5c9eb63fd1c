# Each target sets up its own virtual environment first. It needs only Python 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
BITTRUE_DATA ?= ../shared
BIN := $(VENV)/bin

.PHONY: demo test exhaustive test-lowest lint misra check-release

demo: $(VENV)/has-bittrue
	$(BIN)/bittrue verify hop

# Byte code first: where Python is told to write none, hundreds of child processes would each compile it.
test: $(VENV)/has-tools
	$(BIN)/python -m compileall -q reference fixedpoint codegen boards hil
	$(BIN)/pytest -n auto -m "not exhaustive"

exhaustive: $(VENV)/has-tools
	$(BIN)/pytest -n auto -m exhaustive

# Each dependency at the lowest release that pyproject.toml allows. TESTS narrows the run.
LOWEST := build/lowest
test-lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	sed -n '/^dependencies/,/^]/s/^ *"\([^>]*\)>=\([0-9.]*\).*/\1==\2/p' pyproject.toml > $(LOWEST)/pins.txt
	$(LOWEST)/bin/pip install --quiet -c $(LOWEST)/pins.txt -e ".[test]"
	$(LOWEST)/bin/pytest $(or $(TESTS),-n auto)

lint: $(VENV)/has-tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Needs cppcheck.
misra: $(VENV)/has-tools
	$(BIN)/python benchmarks/misra.py

# Before a release: does everything that users wrote or stored with the last one still work?
RELEASED ?= 0f0bd3d
check-release: $(VENV)/has-tools
	$(BIN)/python $(BITTRUE_DATA)/check-release $(RELEASED)

$(VENV)/has-bittrue: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet -e .
	touch $@

$(VENV)/has-tools: $(VENV)/has-bittrue
	$(BIN)/pip install --quiet -e ".[test,lint]"
	touch $@
