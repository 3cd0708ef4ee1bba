# Each target installs what it needs into $(VENV), so a fresh clone needs only python3 and make.
PYTHON ?= python3
VENV ?= .venv
PY := $(VENV)/bin/python
OLDEST := $(VENV)-oldest
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1 VECLIB_MAXIMUM_THREADS=1
PYTEST := $(ONE_THREAD) $(PY) -m pytest -n auto --dist worksteal
# The longest comes first, so that the two jobs end together.
PAPERS := nbs/coverage.ipynb nbs/reliability.ipynb \
	$(filter-out %/index.ipynb,$(wildcard nbs/replications/*.ipynb))
INSTALL := $(PY) -m pip install --quiet --disable-pip-version-check --editable
TESTS_OF_TOOLS := test_browser.py test_notebooks.py test_pages.py test_project.py test_site.py
FIRST_TUTORIAL := nbs/tutorials/01_first_interval.ipynb
KATEX_VERSION := 0.19.1
KATEX := $(VENV)/.katex-$(KATEX_VERSION)
PORT ?= 8000
# Jupyter refuses to start for root, who is the usual user of a container, unless told to.
AS_ROOT = $(if $(filter 0,$(shell id -u)),--allow-root)

.PHONY: help demo notebook test test-slow test-oldest test-nbdev test-browser lint export refresh \
	docs preview bench replicate

help:  ## List the targets
	@sed -n 's/^\([a-z-]*\):.*## /\1\t/p' Makefile | expand -t 14

demo: $(VENV)/.installed  ## Bound the income gain from education, on real data
	$(PY) -m momineq

notebook: $(VENV)/.installed-notebook  ## Open JupyterLab at the first tutorial; ARGS goes to it
	$(PY) -m jupyterlab --LabApp.default_url=/lab/tree/$(FIRST_TUTORIAL) $(AS_ROOT) $(ARGS)

test: $(VENV)/.installed-dev $(KATEX)  ## Run tests/ and every notebook; ARGS goes to pytest
	$(PYTEST) $(ARGS)

test-slow: $(VENV)/.installed-dev  ## Run the long simulations
	$(PYTEST) -m slow $(ARGS)

test-oldest: $(OLDEST)/.installed  ## Run tests/ on the lowest versions that pyproject.toml allows
	$(ONE_THREAD) $(OLDEST)/bin/python -m pytest -n auto --dist worksteal \
		$(addprefix --ignore tests/,$(TESTS_OF_TOOLS)) $(ARGS)

test-nbdev: $(VENV)/.installed-dev  ## Run every notebook with nbdev's own nbdev_test
	$(ONE_THREAD) $(VENV)/bin/nbdev_test $(if $(MOMINEQ_DATA),--flags data) $(ARGS)

test-browser: $(VENV)/.installed-dev $(KATEX)  ## Try JupyterLab and the site's search in Chromium
	$(PY) -m pytest -m browser tests/test_browser.py $(ARGS)

lint: $(VENV)/.installed-dev  ## Check style, formatting and types
	$(PY) -m ruff check
	$(PY) -m ruff format --check
	$(PY) -m mypy

export: $(VENV)/.installed-dev  ## Write momineq/ and README.md from the notebooks
	$(PY) -m tools.export $(ARGS)

refresh: $(VENV)/.installed-dev  ## Run notebooks and store their outputs; ARGS="--slow NOTEBOOK..."
	$(ONE_THREAD) $(PY) -m tools.execute $(ARGS)

docs: $(VENV)/.installed-dev $(KATEX)  ## Build the site in _docs/ and check it
	$(PY) -m tools.site

preview: docs  ## Build the site and serve it to this machine alone, as its search needs
	$(PY) -m http.server --bind 127.0.0.1 --directory _docs $(PORT)

bench: $(VENV)/.installed-bench  ## Time each job beside its baseline
	$(ONE_THREAD) $(PY) -m benchmarks $(ARGS)
	$(MAKE) refresh ARGS="nbs/performance.ipynb nbs/index.ipynb"
	$(MAKE) export ARGS=

replicate: $(VENV)/.installed-dev  ## Recompute the papers' tables and the tables of size and coverage, two notebooks at a time
	$(ONE_THREAD) $(PY) -m tools.execute --slow --jobs 2 $(PAPERS)
	$(PY) -m tools.execute nbs/replications/index.ipynb nbs/index.ipynb
	$(MAKE) export

$(PY):
	$(PYTHON) -m venv $(VENV)

# A stamp records that the package, or the package with one extra, is installed.
$(VENV)/.installed: pyproject.toml | $(PY)
	$(INSTALL) .
	@touch $@

$(VENV)/.installed-%: pyproject.toml | $(PY)
	$(INSTALL) ".[$*]"
	@touch $@ $(VENV)/.installed

# This release of moderndid declares Python 3.12, and runs on 3.11 too.
$(VENV)/.installed-bench: pyproject.toml | $(PY)
	$(INSTALL) ".[bench]"
	$(PY) -m pip install --quiet --disable-pip-version-check --no-deps --ignore-requires-python \
		moderndid==0.4.1
	@touch $@ $(VENV)/.installed

# npm comes with the dev extra.
$(KATEX): | $(VENV)/.installed-dev
	$(VENV)/bin/npm install --prefix $(VENV) --silent --no-save --no-audit --ignore-scripts \
		katex@$(KATEX_VERSION)
	@touch $@

$(OLDEST)/.installed: pyproject.toml
	$(PYTHON) -m venv $(OLDEST)
	$(PYTHON) -m tools.oldest > $(OLDEST)/constraints.txt
	$(OLDEST)/bin/python -m pip install --quiet --disable-pip-version-check \
		--constraint $(OLDEST)/constraints.txt --editable ".[test]"
	@touch $@
