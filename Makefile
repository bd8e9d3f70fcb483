# make example   install into .venv, and search the bundled proteins
# make test      install into .venv, and run the tests

PYTHON ?= python3
VENV ?= .venv
EXTRAS ?= test

INSTALLED := $(VENV)/.installed-$(EXTRAS)

.PHONY: example test install clean

example: install
	"$(VENV)/bin/gpublast" search --db conf/example/proteins.fa --query conf/example/queries.fa --max-targets 3

test: install
	"$(VENV)/bin/pytest" -q --numprocesses auto --maxprocesses 4 -m "not thorough"

install: $(INSTALLED)

$(INSTALLED): pyproject.toml
	@"$(PYTHON)" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null || { \
	    echo "gpublast needs Python 3.11 or later, and $(PYTHON) is $$("$(PYTHON)" --version 2>&1 | grep '^Python' || echo missing)."; \
	    echo "Name another one like this: make $(MAKECMDGOALS) PYTHON=python3.12"; exit 1; } >&2
	"$(PYTHON)" -m venv "$(VENV)"
	"$(VENV)/bin/python" -m pip install --quiet --disable-pip-version-check --editable ".[$(EXTRAS)]"
	@touch "$@"

clean:
	rm -rf .venv build dist gpublast.egg-info .mypy_cache .pytest_cache .ruff_cache
