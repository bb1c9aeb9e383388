# Each target makes the environment that it needs. Only Python 3.11 to 3.15 and make are required.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

# constraints.txt forbids compiling. Where a wheel is missing, pip speaks only of a conflict.
EXPLAIN_FAILURE := { printf '%s\n' "" \
	"The libraries could not be installed for $$($(BIN)/python -V)." \
	"If pip reports a conflict or no matching distribution, and your network works, then one of" \
	"them has no wheel (a ready-built package) for this Python on this system. Nothing is compiled." \
	"To see which one, run: $(BIN)/pip install -c constraints.txt -e '.[dev,dask,browser,nbgrader]'" \
	"Use Python 3.11 to 3.15 (3.11 to 3.13 on an Intel Mac), and no free-threaded build. For example:" \
	"    rm -r $(VENV) && make book PYTHON=python3.13" >&2; exit 1; }

.PHONY: book figure pdf verify test test-slow test-all lint clean

book: $(VENV)/book.stamp
	$(BIN)/vrdp build

pdf: $(VENV)/book.stamp
	$(BIN)/vrdp build --pdf

# The README's picture is the front page's.
figure: $(VENV)/test.stamp
	($(BIN)/jupytext --to py -o - book/index.md; \
	echo 'figure.savefig("book/_static/idea.png", dpi=130)') | MPLBACKEND=Agg $(BIN)/python -

verify: $(VENV)/book.stamp
	$(BIN)/vrdp verify

# `test` is the quick loop. `test-slow` builds books, runs chapters and drives a browser.
test: MARKS := not slow
test-slow: MARKS := slow
test-all: MARKS :=

# A file's tests stay in one process, so that what they share is built once.
test test-slow test-all: $(VENV)/test.stamp
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 \
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile -m "$(MARKS)"

lint: $(VENV)/test.stamp
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

clean:
	rm -rf _build

$(VENV)/book.stamp: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or newer is needed. Name one, as in: make PYTHON=python3.12")'
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	@echo "Installing into $(VENV); the first time takes a few minutes."
	@$(INSTALL) -e . || $(EXPLAIN_FAILURE)
	touch $@

$(VENV)/test.stamp: $(VENV)/book.stamp
	@echo "Installing the tools for tests into $(VENV)."
	@$(INSTALL) -e '.[dev,dask,browser,nbgrader]' || $(EXPLAIN_FAILURE)
	touch $@
