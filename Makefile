# Every target sets up .venv by itself. To choose the interpreter: make test PYTHON=/path/to/python3.12
BIN := .venv/bin
LOWEST := .venv/lowest
TESTS := tests
MARKS := not example
PYTEST := -m pytest -n auto --maxprocesses 4 --dist loadfile

.PHONY: app demo test examples test-reseeded test-lowest lint docs install

demo: .venv/.base
	$(BIN)/prwv fit data/simulated_prw_v.csv --seed 1 --out demo-results --overwrite

app: .venv/.app
	$(BIN)/prwv app

test: .venv/.test
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python $(PYTEST) -m "$(MARKS)" $(TESTS)

# Runs the notebooks and the code in the manual.
examples: .venv/.test
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python $(PYTEST) -m example --dist load $(TESTS)

# The tests with other random numbers, for simulated data and samplers alike. Each RESEED above 0 gives another set.
test-reseeded:
	PYTHONPATH=$(abspath tests/reseeded) RESEED=$(or $(RESEED),1) $(MAKE) test MARKS=

# The tests and the examples with every dependency at its declared lower bound, in an environment of their own at LOWEST.
test-lowest: | $(BIN)/python
	test -x $(LOWEST)/bin/uv || ($(BIN)/python -m venv $(LOWEST) && $(LOWEST)/bin/python -m pip install --quiet uv)
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST)/bin/python --compile-bytecode \
		--resolution lowest-direct --upgrade --editable ".[test]"
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 NUMBA_CACHE_DIR=$(abspath $(LOWEST))/numba \
		PYTENSOR_FLAGS=base_compiledir=$(abspath $(LOWEST))/pytensor $(LOWEST)/bin/python $(PYTEST) $(TESTS)

lint: .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

docs: .venv/.docs
	$(BIN)/sphinx-build --fresh-env --fail-on-warning --quiet docs build/docs

install: .venv/.base

.venv/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.app .venv/.test .venv/.lint .venv/.docs: .venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@ .venv/.base

$(BIN)/python:
	@for python in $(or $(PYTHON),python3.12 python3.13 python3 python python3.14 $(wildcard $(HOME)/.pyenv/versions/3.1[2-9]*/bin/python)); do \
		if $$python -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null; then \
			echo "Creating .venv with $$python"; \
			$$python -m venv .venv && exit 0; \
			rm -rf .venv; \
			echo "$$python could not create a virtual environment. On Debian or Ubuntu, install python3-venv." >&2; \
		fi; \
	done; \
	echo "prwv-infer needs Python 3.12 or later, and none that works was found." >&2; \
	echo "Install it (from python.org, or with 'uv python install 3.12' or 'pyenv install 3.12')," >&2; \
	echo "then run make again, adding PYTHON=/path/to/python if it is not on your PATH." >&2; \
	exit 1
