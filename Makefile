# Every target builds the environment that it needs. Only Python 3.11+ and make are assumed.
PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready
NEWEST := .venv-newest/bin
OLDEST := .venv-oldest/bin
MICROMAMBA ?= micromamba
# Nothing from outside that environment may stand in for what it lacks.
ALONE := env -u PYTHONPATH PYTHONNOUSERSITE=1
# The last Python 3.12+ among those on the path and in pyenv.
NEWER_PYTHON ?= $(lastword $(shell for p in python3.12 python3.13 python3.14 \
	$$(pyenv root 2>/dev/null)/versions/3.1[2-9]*/bin/python; \
	do $$p -c 'import sys; print(sys.executable)' 2>/dev/null; done))

.PHONY: sweep study year test lab bench lint test-newest test-oldest test-conda

study: $(READY)
	$(BIN)/python notebooks/run.py

# Notebook 16 on all 8,784 hours, and on twelve days with unit commitment. If it is stopped, it
# goes on where it was.
year: $(READY)
	$(BIN)/python notebooks/year.py --workers $(or $(WORKERS),2)
	$(BIN)/python notebooks/commitment.py

test: $(READY)
	$(BIN)/python -m pytest --doctest-modules src
	$(BIN)/python -m pytest --nbval-lax --nbval-current-env tests notebooks

lab: $(READY)
	$(BIN)/python -m jupyterlab --config notebooks/lab/config.py

bench: $(READY)
	$(BIN)/python benchmarks/bench.py

sweep: $(READY)
	$(BIN)/python benchmarks/sweep.py
	$(BIN)/python benchmarks/scigrid_day.py

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The package and the PuLP notebooks beside PuLP 4, pandas 3 and the newest PyPSA.
test-newest: $(READY)
	@if [ -z "$(NEWER_PYTHON)" ]; then echo "No Python 3.12+ was found, so this is skipped."; else \
	set -ex; \
	$(BIN)/uv venv --quiet --allow-existing --python "$(NEWER_PYTHON)" .venv-newest; \
	$(BIN)/uv pip install --quiet --compile-bytecode --upgrade --python $(NEWEST)/python \
		-e ".[pypsa,data]" "pulp>=4" "pandas>=3" pytest nbval nbclient; \
	$(NEWEST)/python -m pytest --doctest-modules src; \
	$(NEWEST)/python -m pytest --nbval-lax --nbval-current-env tests notebooks/0[34]_*.ipynb notebooks/19_*.ipynb; fi

# clear_pypsa beside the oldest PyPSA, linopy, HiGHS, NumPy, SciPy and pandas that it allows.
test-oldest: $(READY)
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv-oldest
	$(BIN)/uv pip install --quiet --resolution lowest-direct --python $(OLDEST)/python \
		-e ".[pypsa]" "linopy>=0.10" "pytest>=9"
	$(OLDEST)/python -m pytest tests/coupled

# The README's example and notebooks 1 to 4, in the environment of environment.yml.
test-conda: .venv-conda/ready
	$(ALONE) $(MICROMAMBA) run --prefix "$(CURDIR)/.venv-conda" \
		python -m pytest --nbval-lax --nbval-current-env notebooks/0[1-4]_*.ipynb \
		"tests/test_project.py::test_the_code_in_the_docs_runs_and_their_links_resolve[README.md]"

.venv-conda/ready: environment.yml pyproject.toml
	rm -rf .venv-conda
	$(ALONE) $(MICROMAMBA) create --yes --quiet --prefix "$(CURDIR)/.venv-conda" \
		--override-channels --channel conda-forge --file environment.yml
	touch $@

$(READY): pyproject.toml
	$(PYTHON) -c 'import sys; assert sys.version_info >= (3, 11), "Python 3.11 or later is needed"'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python -e ".[study]"
	touch $@
