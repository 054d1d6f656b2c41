PYTHON ?= python3
BIN := .venv/bin
export PYTHONUTF8 := 1
# Many container images set this. Each of the tests' processes would then compile numpy and scipy from source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo quick test lint wheel bench system

demo: .venv/core
	$(BIN)/tubewatch demo $(ARGS)

quick: .venv/dev
	$(BIN)/pytest --quick -q -rfE -n 2 --dist worksteal $(ARGS)

test: .venv/dev system
	$(BIN)/pytest -n 2 --dist worksteal $(ARGS)

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/basedpyright

wheel: | $(BIN)/pip
	$(BIN)/python .ci/check_install.py

bench: .venv/dev system
	$(BIN)/python benchmarks/all.py $(ARGS)

system: .venv/dev
	sh .ci/system-packages $(BIN)/python

$(BIN)/pip:
	$(PYTHON) -c "import sys; sys.exit(sys.version_info < (3, 11) and 'tubewatch needs Python 3.11 or later')"
	$(PYTHON) -m venv .venv

.venv/core: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --disable-pip-version-check -c constraints.txt -e .
	touch $@

.venv/dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --disable-pip-version-check --quiet --no-compile -c constraints.txt -e ".[dev]"
	touch $@ .venv/core
