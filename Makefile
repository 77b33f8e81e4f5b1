# Each target sets up what it needs in .venv, with the versions in .ci/constraints.txt.
BIN := .venv/bin
UV := $(shell command -v uv || echo .tools/bin/uv)
INSTALL := $(UV) pip install --quiet --compile-bytecode --python .venv -c .ci/constraints.txt
PARALLEL := -n auto --maxprocesses 4 --dist loadfile

.PHONY: demo test test-slow lint docs notebooks run-notebooks benchmarks pins

demo: .venv/.base
	$(BIN)/bayesdeform demo

# The workers already fill the cores, so BLAS gets one thread in each.
test: .venv/.dev
	OMP_NUM_THREADS=1 $(BIN)/pytest -m "not slow" $(PARALLEL)

test-slow: .venv/.dev
	OMP_NUM_THREADS=1 $(BIN)/pytest -m slow $(PARALLEL)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# A broken link or anchor fails the build.
docs: .venv/.dev
	PYTHONPATH=.ci $(BIN)/zensical build --clean --strict

notebooks: .venv/.dev
	$(BIN)/jupyter lab notebooks

# Writes to build/notebooks. OUT=notebooks refreshes the committed outputs.
OUT := build/notebooks
run-notebooks: .venv/.dev
	$(BIN)/python .ci/notebooks.py $(OUT)

benchmarks: .venv/.dev
	$(BIN)/python benchmarks/speed.py

pins: .venv/.dev
	$(UV) pip freeze --python .venv --exclude-editable > .ci/constraints.txt

.venv/.base: pyproject.toml .ci/constraints.txt | $(BIN)/python
	$(INSTALL) -e .
	touch $@

.venv/.dev: pyproject.toml .ci/constraints.txt | $(BIN)/python
	$(INSTALL) -e '.[dev]'
	touch $@

# uv finds a Python that is new enough, and downloads one if there is none.
$(BIN)/python: | $(UV)
	$(UV) venv --quiet --python '>=3.12' .venv

# Any Python can install uv. Outside this folder, .python-version cannot ask pyenv for one it lacks.
.tools/bin/uv:
	cd / && python3 -m pip install --quiet --target '$(CURDIR)/.tools' uv || \
	(python3 -m venv '$(CURDIR)/.tools' && '$(CURDIR)/.tools/bin/pip' install --quiet uv)
