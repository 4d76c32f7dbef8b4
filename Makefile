PYTHON ?= python3
VENV ?= .venv
PEERS ?= .venv-peers
BIN = $(VENV)/bin

.PHONY: demo test lint bench vignettes

demo: $(VENV)/has-package
	@$(BIN)/python examples/first.py

test: $(VENV)/has-tools
	$(BIN)/python -m pytest -q

lint: $(VENV)/has-tools
	$(BIN)/ruff check .
	$(BIN)/mypy

vignettes: $(VENV)/has-tools
	$(BIN)/python vignettes/build.py

$(VENV)/has-package: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install -q -e .
	@touch $@

$(VENV)/has-tools: $(VENV)/has-package
	$(BIN)/python -m pip install -q -e ".[test,lint]"
	@touch $@

bench: $(VENV)/has-package $(PEERS)/has-peers
	$(BIN)/python benchmarks/speed.py $(PEERS)/bin/python
	$(BIN)/python benchmarks/scaling.py

# adelie needs NumPy 1, so the peers have their own environment.
$(PEERS)/has-peers:
	$(PYTHON) -m venv $(PEERS)
	$(PEERS)/bin/python -m pip install -q adelie==1.1.52 "numpy<2" skglm pygam
	@touch $@
