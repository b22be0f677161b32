PYTHON ?= python3
BIN := .venv/bin
PAPERS := resistance_load shear_building bouc_wen

.PHONY: demo test test-repeats test-platforms test-lowest lint docs papers benchmarks

demo: .venv/installed
	@$(BIN)/relstudy run studies/footing_width.toml --brief
	@$(BIN)/relstudy report results/footing_width
	@echo
	@$(BIN)/relstudy run studies/resistance_load.toml --quiet
	@$(BIN)/relstudy show results/resistance_load --method form --method importance

# Tests of one file share their clusters, so a file stays in one process. tests/tiers.py puts the files in order.
PARALLEL := -n auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

test: .venv/installed-test
	$(BIN)/pytest $(PARALLEL) $(TESTS)

test-repeats: .venv/installed-test
	$(BIN)/pytest $(PARALLEL) -m repeats $(TESTS)

# A test whose tools are missing is skipped. .ci/run installs them, and then lets none be skipped.
test-platforms: .venv/installed-test
	$(BIN)/pytest $(PARALLEL) -m platforms $(TESTS)

# These tests lean most on the libraries. They run on the lowest releases that pyproject.toml allows.
# One is left out, since it asks for 12 digits of the t quantile, and SciPy before 1.17 gives 11.
LOWEST_TESTS ?= tests/store tests/test_cli.py tests/variables/test_marginals.py tests/executors/test_borrowed.py \
	tests/report/test_page.py tests/platforms/test_batch_systems.py
test-lowest: .venv/installed-test
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv/lowest
	$(BIN)/uv pip install --quiet --python .venv/lowest --resolution lowest-direct --editable '.[batch]'
	$(BIN)/uv pip install --quiet --python .venv/lowest hypothesis jsonschema pytest pytest-xdist
	.venv/lowest/bin/pytest $(PARALLEL) $(LOWEST_TESTS) \
		--deselect 'tests/store/test_released.py::test_keys_and_draws_are_the_released_ones[distributions]'

lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/installed-docs
	$(BIN)/mkdocs build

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
