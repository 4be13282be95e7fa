PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo check test test-lowest lint lock

demo: .venv/.runtime
	$(BIN)/beatcast demo $(if $(PORT),--port $(PORT))

PYTEST := OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

# The linters and the quick tests, which need no other program and no data.
check: lint
	$(PYTEST) -m 'not slow'

test: lint
	$(PYTEST)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Beatcast needs Python 3.11+: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.runtime: requirements.lock pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -r requirements.lock -e .
	touch $@

.venv/.dev: requirements-dev.lock pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -r requirements-dev.lock -e .
	touch $@ .venv/.runtime

# Installs the lowest version of each dependency that pyproject.toml allows, and runs Beatcast with them. Needs uv.
test-lowest:
	uv venv --quiet --clear --python $(PYTHON) .venv-lowest
	uv pip install --quiet --python .venv-lowest --resolution lowest-direct -r pyproject.toml
	uv pip install --quiet --python .venv-lowest --no-deps .
	.venv-lowest/bin/python -m tests.lowest_versions

# Needs uv. Add UPGRADE=--upgrade for newer versions.
COMPILE := uv pip compile --quiet pyproject.toml --universal --python-version 3.11 --no-header --no-annotate
lock:
	$(COMPILE) $(UPGRADE) --extra dev -o requirements-dev.lock
	$(COMPILE) --constraint requirements-dev.lock -o requirements.lock
