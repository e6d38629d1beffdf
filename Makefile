PYTHON ?= python3
NEWER_PYTHON ?= python3.12
BIN := .venv/bin
OLDEST ?= .venv/oldest

.PHONY: demo test oldest lint notebooks bench

# Exit status 1 means that the plan has findings, and the flood is meant to have one.
demo: .venv/installed
	$(BIN)/cascade-sim example flood .venv/demo
	$(BIN)/cascade-sim check .venv/demo/case.yaml || test $$? -eq 1

test: .venv/installed-dev
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal

# The project is installed as a user's is, and -I keeps the checkout's own packages out of reach.
# setuptools would pack whatever an earlier build left in build/.
oldest: $(OLDEST)/installed
	rm -rf build
	$(OLDEST)/bin/python -m pip install -q --no-deps --force-reinstall .
	rm -rf build
	$(OLDEST)/bin/python -I -m pytest -q tests/test_every_command.py

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Each runs in a kernel of its own, and the outputs are thrown away. The timeout is for one cell.
notebooks: .venv/installed-dev
	$(BIN)/jupyter-execute --timeout=300 notebooks/*.ipynb

# Only the race with novomodelo needs the newer Python, and it is skipped without one.
bench: .venv/installed .venv/pywr/installed
	if $(NEWER_PYTHON) -c '' 2>/dev/null; then $(MAKE) .venv/novomodelo/installed; fi
	$(BIN)/python benchmarks/validation.py
	$(BIN)/python tests/strided_rivers.py 500
	$(BIN)/python tests/pond_rivers.py 40
	$(BIN)/python tests/optimised_rivers.py 200 10
	$(BIN)/python benchmarks/relations.py 100 --relations abcdefgi --processes 2
	$(BIN)/python benchmarks/relations.py 300 --relations h --processes 2
	$(BIN)/python benchmarks/simulator.py
	$(BIN)/python benchmarks/replanning.py
	$(BIN)/python benchmarks/series.py
	$(BIN)/python benchmarks/milp.py
	$(BIN)/python benchmarks/inflow.py
	$(BIN)/python benchmarks/sdp.py
	$(BIN)/python benchmarks/sddp.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install -q -c constraints.txt -e .
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install -q -c constraints.txt -e '.[dev]'
	touch $@ .venv/installed

# Exactly the lower bounds. They have wheels for Python 3.11 and 3.12.
$(OLDEST)/installed: pyproject.toml .ci/lower_bounds.py
	$(PYTHON) -m venv --clear $(OLDEST)
	$(PYTHON) .ci/lower_bounds.py > $(OLDEST)/requirements.txt
	$(OLDEST)/bin/python -m pip install -q -r $(OLDEST)/requirements.txt pytest openpyxl
	touch $@

# Pywr needs an older pandas, so it has an environment of its own.
.venv/pywr/installed: | $(BIN)/python
	$(PYTHON) -m venv .venv/pywr
	.venv/pywr/bin/python -m pip install -q pywr==1.31.1 pyyaml
	touch $@

# novomodelo needs Python 3.12 or newer, so it has an environment of its own.
.venv/novomodelo/installed: | $(BIN)/python
	$(NEWER_PYTHON) -m venv .venv/novomodelo
	.venv/novomodelo/bin/python -m pip install -q novomodelo-python==0.19.1 pyarrow==26.0.1
	touch $@
