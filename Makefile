PYTHON ?= python3
BIN := .venv/bin
export PYTHONUTF8 := 1
# Many container images set this. Each of the tests' processes would then compile numpy and scipy from source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo quick test lint wheel bench system kernels docs figures

demo: .venv/core
	$(BIN)/tubewatch demo $(ARGS)

quick: .venv/dev
	$(BIN)/pytest --quick -q -rfE -n 2 --dist worksteal $(ARGS)

# Three workers fill two cores, as many tests wait for devices that run in real time.
test: .venv/dev system
	$(BIN)/pytest -n 3 --dist worksteal $(ARGS)

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/basedpyright
	$(BIN)/mkdocs build

docs: .venv/dev
	$(BIN)/mkdocs serve $(ARGS)

figures: .venv/dev system
	$(BIN)/python docs/make_figures.py $(ARGS)

wheel: | $(BIN)/pip
	$(BIN)/python .ci/check_install.py $(ARGS)

bench: .venv/dev system
	$(BIN)/python benchmarks/all.py $(ARGS)

kernels: .venv/dev
	$(BIN)/python .ci/compile_kernels.py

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
