# make example   install into .venv, and search the bundled proteins
# make test      install into .venv, and run the tests
# make wheel     build a wheel in dist/ that carries compiled kernels; SETS=avx2,avx512vbmi limits their instruction sets
# make lint      install the checkers too, and check style, imports and types

PYTHON ?= python3
VENV ?= .venv
EXTRAS ?= test
DIST ?= dist

# ruff passes over a folder of this name.
COPY := $(VENV)/_build

.PHONY: example test wheel lint install clean

example: install
	"$(VENV)/bin/gpublast" search --db conf/example/proteins.fa --query conf/example/queries.fa --max-targets 3

test: install
	"$(VENV)/bin/pytest" -q --numprocesses auto --maxprocesses 4 -m "not thorough"

wheel: install
	"$(VENV)/bin/python" scripts/build_wheel.py --out "$(DIST)" $(if $(SETS),--instruction-sets $(SETS))

# The last two follow folders, not pyproject.toml's package-dir, so they read a copy that is laid out as an install is.
lint: $(VENV)/.installed-dev
	"$(VENV)/bin/ruff" check --no-cache .
	"$(VENV)/bin/ruff" format --no-cache --check .
	rm -rf "$(COPY)/gpublast" && mkdir -p "$(COPY)/gpublast"
	tar -cf - --exclude __pycache__ kernels conf -C gpublast . | tar -xf - -C "$(COPY)/gpublast"
	cd "$(COPY)" && ../bin/lint-imports --no-cache --no-logo "$(CURDIR)/pyproject.toml"
	cd "$(COPY)" && ../bin/mypy --config-file "$(CURDIR)/pyproject.toml" -p gpublast
	cd "$(COPY)" && MYPYPATH="$(CURDIR)/tests" ../bin/mypy --config-file "$(CURDIR)/pyproject.toml" "$(CURDIR)/scripts"

install: $(VENV)/.installed-$(EXTRAS)

$(VENV)/.installed-%: pyproject.toml
	@"$(PYTHON)" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null || { \
	    echo "gpublast needs Python 3.11 or later, and $(PYTHON) is $$("$(PYTHON)" --version 2>&1 | grep '^Python' || echo missing)."; \
	    echo "Name another one like this: make $(MAKECMDGOALS) PYTHON=python3.12"; exit 1; } >&2
	"$(PYTHON)" -m venv "$(VENV)"
	@echo "Installing gpublast[$*] into $(VENV)"
	@"$(VENV)/bin/python" -m pip install --quiet --disable-pip-version-check --editable ".[$*]" || { \
	    echo "If pip could not build h5py, there is no wheel of it for this Python yet. Install HDF5 (libhdf5-dev on Debian),"; \
	    echo "or name an older Python like this: make clean $(MAKECMDGOALS) PYTHON=python3.14"; exit 1; } >&2
	@touch "$@"

clean:
	rm -rf .venv build dist gpublast.egg-info .mypy_cache .pytest_cache .ruff_cache
