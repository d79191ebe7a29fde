PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint docs bench mutants

demo: $(VENV)/.installed
	$(BIN)/drccp solve examples/plan.lp examples/plan.csv --epsilon 0.05 --radius 0.005 --solver cbc

test: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -n 2 --dist worksteal

mutants: $(VENV)/.installed-dev
	$(BIN)/python tests/mutants.py $(ARGS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The pages are gathered as they lie in the repository, so that their links work in both places.
docs: $(VENV)/.installed-docs
	rm -rf build/pages && mkdir -p build/pages
	cp -R README.md CHANGELOG.md docs spec examples build/pages
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict
	@! grep -rlE --include='*.html' '\| ?---' build/site || (echo "these pages show a table as raw text" && false)

# skfolio's own requirements would replace CVXPY's files, so the extra lists the others.
bench: $(VENV)/.installed-bench
	$(BIN)/python -m pip install --quiet --no-deps skfolio
	$(BIN)/python benchmarks/run.py $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
