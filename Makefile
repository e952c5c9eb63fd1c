# Each target sets up its own virtual environment first. It needs only Python 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint

demo: $(VENV)/has-bittrue
	$(BIN)/bittrue verify hop

test: $(VENV)/has-tools
	$(BIN)/pytest -n auto

lint: $(VENV)/has-tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(VENV)/has-bittrue: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet -e .
	touch $@

$(VENV)/has-tools: $(VENV)/has-bittrue
	$(BIN)/pip install --quiet -e ".[test,lint]"
	touch $@
