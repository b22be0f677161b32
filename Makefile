PYTHON ?= python3
BIN := .venv/bin
PAPERS := resistance_load shear_building bouc_wen

.PHONY: demo test lint papers benchmarks

demo: .venv/installed
	$(BIN)/relstudy run studies/resistance_load.toml

# Tests of one file share their clusters, so a file stays in one process.
test: .venv/installed-test
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile $(TESTS)

lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

papers: .venv/installed
	set -e; for study in $(PAPERS); do \
		$(BIN)/relstudy run studies/$$study.toml; \
		$(BIN)/relstudy report results/$$study; \
	done

benchmarks: .venv/installed-benchmarks
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("relstudy needs Python 3.11 or later: set PYTHON.")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@
