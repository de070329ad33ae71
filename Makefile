PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)

.PHONY: demo test lint bench bench-long docs

demo: $(VENV)/installed
	$(BIN)/hetnet-sim run quickstart --out runs/demo --overwrite
	$(BIN)/hetnet-sim report runs/demo

test: $(VENV)/installed-dev
	$(BIN)/python -m compileall -q hetnet_sim
	$(BIN)/python -m pytest -q -n 2 --dist loadfile $(if $(ALL),,-m "not end_to_end")

lint: $(VENV)/installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

bench: $(VENV)/installed-dev
	$(BIN)/python -m benchmarks

bench-long: $(VENV)/installed-dev
	$(BIN)/python -m benchmarks estimate long-runs quality service networks coverage time-sharing laws

docs: $(VENV)/installed-docs
	$(BIN)/python docs/generate.py
	$(BIN)/python -m sphinx -q --fail-on-warning --fresh-env --doctree-dir build/doctrees docs build/site
	@echo Open build/site/index.html

$(VENV)/pyvenv.cfg:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/installed-docs: pyproject.toml $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install -q -e ".[docs]"
	touch $@ $(VENV)/installed

$(VENV)/installed-dev: pyproject.toml $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install -q -e ".[dev]"
	touch $@ $(VENV)/installed
