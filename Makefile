PYTHON ?= python3
BIN := .venv/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
INSTALL := $(BIN)/python -m pip install --quiet --constraint requirements.lock --editable

.PHONY: demo test test-quick test-versions lint docs benchmark lock

demo: .venv/installed
	$(BIN)/comarca demo demo

test: .venv/installed-dev
	$(BIN)/python -m pytest -n 2 --dist loadgroup

test-quick: .venv/installed-dev
	$(BIN)/python -m pytest -n 2 --dist loadgroup -m "not (server or browser or slow)"

TESTS ?= -n 2 --dist loadgroup -m "not slow"
test-versions: .venv/installed-dev
	.ci/versions lowest $(TESTS)
	.ci/versions newest $(TESTS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/installed-dev
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs/site docs build/docs

benchmark: .venv/installed-dev
	$(BIN)/python -m benchmarks.speed

lock: .venv/installed-dev
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --all-extras \
		--no-header --no-annotate --output-file requirements.lock pyproject.toml

.venv/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("comarca needs Python 3.11 or later. Name one, as in: make demo PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/installed: .venv/pyvenv.cfg pyproject.toml requirements.lock
	$(INSTALL) .
	@touch $@

.venv/installed-dev: .venv/pyvenv.cfg pyproject.toml requirements.lock
	$(INSTALL) ".[dask,dev]"
	@$(BIN)/python -m compileall -q comarca
	@touch $@ .venv/installed
