PYTHON ?= python3
# uv lives in an environment of its own, so that Python and make are all a new machine needs.
UV := .tools/bin/uv
BIN := .venv/bin

.PHONY: install demo test data lint bench

$(UV):
	$(PYTHON) -m venv .tools
	.tools/bin/pip install --quiet uv

install: $(UV)
	$(UV) sync --quiet --frozen --inexact --all-extras --no-dev
	$(BIN)/python -m compileall -q drivers service

demo: install
	$(BIN)/triblue demo

# Many tests wait for a daemon, so two cores serve four workers. A file's tests share what they simulate.
test: install-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 4 --dist loadfile --no-loadscope-reorder $(PYTEST_ARGS)

data: install-dev
	$(BIN)/python -m tests.support.download

lint: install-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: install
	$(UV) sync --quiet --frozen --inexact --all-extras --group bench
	$(BIN)/python -m benchmarks

.PHONY: install-dev
install-dev: install
	$(UV) sync --quiet --frozen --inexact --all-extras
