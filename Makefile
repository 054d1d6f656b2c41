PYTHON ?= python3
BIN := .venv/bin
# Python compiles the few modules that it imports, which is far quicker than compiling them all.
INSTALL := $(BIN)/pip install --disable-pip-version-check --no-compile -c constraints.txt
export PYTHONUTF8 := 1
# Many container images set this. Each of the tests' processes would then compile numpy and scipy from source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo install quick test lint wheel bench system kernels docs figures

demo: .venv/demo
	$(BIN)/tubewatch demo $(ARGS)

install: .venv/core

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

.venv/demo: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/python .ci/demo_requirements.py > $@.txt
	$(INSTALL) -r $@.txt
	$(INSTALL) --no-deps -e .
	touch $@

.venv/core: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) -e .
	touch $@ .venv/demo

.venv/dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --quiet -e ".[dev]"
	touch $@ .venv/core .venv/demo
