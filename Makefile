PYTHON ?= python3
BIN := .venv/bin
# Byte-compiled modules matter: without them zfit takes half a minute to import.
INSTALL := -m pip install --quiet --compile --constraint constraints.txt
export ZFIT_DISABLE_TF_WARNINGS := 1
export TF_CPP_MIN_LOG_LEVEL := 3

.PHONY: demo test lint docs tutorials wheel-test

demo: .venv/.base
	mkdir -p build
	$(BIN)/zfit-sipm simulate build/demo.root --overwrite
	$(BIN)/zfit-sipm fit build/demo.root --gate 100 100 20 --plot build/demo.png

test: .venv/.dev
	$(BIN)/pytest --quiet --numprocesses 2

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

# Runs the tutorials and every code sample of the manual.
docs: .venv/.dev
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --jobs 2 --doctree-dir build/doctrees docs build/html

# A notebook that exists is left alone, since it may hold the reader's work.
tutorials: .venv/.base
	$(BIN)/python $(INSTALL) --editable ".[tutorials]"
	mkdir -p build/tutorials
	set -e; for script in tutorials/*.py; do notebook=build/$${script%.py}.ipynb; \
	[ -e $$notebook ] || $(BIN)/jupytext --quiet --set-kernel python3 --output $$notebook $$script; done
	$(BIN)/jupyter lab build/tutorials

# Builds the sdist and from it the wheel, and runs the main job in a new environment outside the checkout.
wheel-test: .venv/.dev
	rm -rf dist
	$(BIN)/python -m build > /dev/null
	set -e; away=$$(mktemp -d); trap 'rm -rf $$away' EXIT; \
	$(PYTHON) -m venv $$away/venv; $$away/venv/bin/python $(INSTALL) dist/*.whl; cd $$away; \
	venv/bin/zfit-sipm simulate run.root; venv/bin/zfit-sipm fit run.root --plot fit.png --report report.html

.venv/.base: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python $(INSTALL) --editable .
	touch $@

.venv/.dev: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python $(INSTALL) --editable ".[dev]"
	touch .venv/.base $@
