PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test lint

demo: $(VENV)/has-package
	@$(BIN)/python vignettes/boston.py

test: $(VENV)/has-tools
	$(BIN)/python -m pytest -q

lint: $(VENV)/has-tools
	$(BIN)/ruff check .
	$(BIN)/mypy

$(VENV)/has-package: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install -q -e .
	@touch $@

$(VENV)/has-tools: $(VENV)/has-package
	$(BIN)/python -m pip install -q -e ".[test,lint]"
	@touch $@
