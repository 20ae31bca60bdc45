# Each target makes its own virtual environment first. PYTHON names a Python of 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint docs oracles acceptance clean

demo: .venv/installed
	$(BIN)/fluxcore demo

test: .venv/installed-dev
	$(BIN)/pytest -n 2 --dist worksteal

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/installed-dev
	$(BIN)/mkdocs build --strict

# Independent implementations and schemas that some tests compare with. Without them those tests skip.
oracles: .venv/installed-dev
	$(BIN)/pip install --quiet --no-deps -r tests/oracles.txt

# What CI has no time for: pgstac, SeaweedFS, QGIS, the image, a year of weekly runs and a long fuzz.
# For Debian 12, as root, with micromamba.
TOOLS ?= .venv/acceptance
acceptance: .venv/installed-dev $(TOOLS)/installed
	FLUXCORE_TOOLS=$(abspath $(TOOLS)) $(BIN)/pytest -o faulthandler_timeout=0 tests/acceptance/with_*.py
	FLUXCORE_WEEKS=52 $(BIN)/pytest -o faulthandler_timeout=0 tests/engine/test_schedule.py
	FLUXCORE_FUZZ=20 $(BIN)/pytest tests/test_fuzz.py

$(TOOLS)/installed: tests/acceptance/tools.txt | .venv/bin/python
	apt-get update -qq
	DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends \
		postgresql-15-postgis-3 python3-qgis buildah crun debootstrap openssl
	$(PYTHON) -m venv $(TOOLS)
	$(TOOLS)/bin/pip install --quiet -r $<
	micromamba create --quiet --yes --prefix $(abspath $(TOOLS))/seaweedfs --override-channels -c conda-forge seaweedfs=4.18
	test -x $(TOOLS)/debian/usr/bin/python3 || \
		debootstrap --variant=minbase --include=python3,python3-venv,ca-certificates bookworm $(TOOLS)/debian
	touch $@

.venv/bin/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "fluxcore needs Python 3.11 or later: make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | .venv/bin/python
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | .venv/bin/python
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch .venv/installed $@

clean:
	rm -rf .venv build dist fluxcore-demo *.egg-info
