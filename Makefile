PYTHON ?= python3
OUT ?= results

# `run` and `paper` need only the default install, so they get a small environment of their own.
USER_ENV := .venv
DEV_ENV := .venv-dev
LOWEST_ENV := .venv-lowest
PETSC_ENV := .venv-petsc
PYTEST := pytest --numprocesses auto --maxprocesses 4 --dist worksteal

# These leave out the large equations, MPI, ngspice and most commands, each of which starts a process.
QUICK_TESTS := tests/io tests/grading tests/problems tests/theory tests/test_docs.py tests/cli/test_ask_or_read.py \
    $(addprefix tests/report/test_,tables.py records.py released_records.py) \
    $(addprefix tests/solvers/test_,adaptive.py adi.py auto.py zolotarev.py) \
    $(addprefix tests/models/test_,promise.py reduce_model.py reduce_command.py)

.PHONY: run test test-quick test-lowest test-petsc lint paper bench

run: $(USER_ENV)/installed
	$(USER_ENV)/bin/lyapbench run laplace4d --N 40000 --solver compress --solver two-pass \
	    --solver restart --solver adaptive --out $(OUT)

test: $(DEV_ENV)/installed
	$(DEV_ENV)/bin/$(PYTEST)

test-quick: $(DEV_ENV)/installed
	$(DEV_ENV)/bin/$(PYTEST) $(QUICK_TESTS)

# The oldest versions that pyproject.toml allows. They have wheels for the oldest Python that it allows.
test-lowest: $(LOWEST_ENV)/installed
	$(LOWEST_ENV)/bin/$(PYTEST)

# Needs micromamba. FEniCSx compiles its forms, so the environment has to be activated.
test-petsc: $(PETSC_ENV)/installed
	micromamba run --prefix $(abspath $(PETSC_ENV)) pytest tests/petsc

lint: $(DEV_ENV)/installed
	$(DEV_ENV)/bin/ruff check .
	$(DEV_ENV)/bin/ruff format --check .
	$(DEV_ENV)/bin/lint-imports --no-cache --no-logo
	$(DEV_ENV)/bin/mypy

paper: $(USER_ENV)/installed
	$(USER_ENV)/bin/lyapbench suite paper --out $(OUT)/paper

# SECTIONS="memory start_up" runs only those.
bench: $(DEV_ENV)/installed
	mkdir -p $(OUT)
	$(DEV_ENV)/bin/python benchmarks/targets.py $(SECTIONS) > $(OUT)/targets.md
	@cat $(OUT)/targets.md

$(USER_ENV)/installed: PACKAGES := --editable .
$(DEV_ENV)/installed: PACKAGES := --editable '.[dev,peers,pardiso,mpi]' mpich
$(LOWEST_ENV)/installed: PACKAGES := --editable '.[dev,peers,pardiso,mpi]' mpich --constraint $(LOWEST_ENV)/pins.txt
$(LOWEST_ENV)/installed: $(LOWEST_ENV)/pins.txt
$(USER_ENV)/installed $(DEV_ENV)/installed $(LOWEST_ENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --disable-pip-version-check $(PACKAGES)
	touch $@

$(LOWEST_ENV)/pins.txt: pyproject.toml
	mkdir -p $(@D)
	$(PYTHON) -c 'import tomllib; project = tomllib.load(open("$<", "rb"))["project"]; \
	    wanted = sum(project["optional-dependencies"].values(), project["dependencies"]); \
	    print(*(line.replace(">=", "==") for line in wanted if ">=" in line), sep="\n")' > $@

$(PETSC_ENV)/installed: pyproject.toml
	micromamba create --yes --quiet --prefix $(abspath $(@D)) --override-channels --channel conda-forge \
	    python=3.12 pip petsc4py fenics-dolfinx mpi4py mpich numba scipy
	$(@D)/bin/python -m pip install --quiet --disable-pip-version-check --editable . pytest hypothesis
	touch $@
