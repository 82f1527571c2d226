PYTHON ?= python3
OUT ?= results

# `run` and `paper` need only the default install, so they get a small environment of their own.
USER_ENV := .venv
DEV_ENV := .venv-dev

.PHONY: run test lint paper bench

run: $(USER_ENV)/installed
	$(USER_ENV)/bin/lyapbench run laplace4d --N 40000 --solver compress --solver two-pass \
	    --solver restart --solver adaptive --out $(OUT)

test: $(DEV_ENV)/installed
	$(DEV_ENV)/bin/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

lint: $(DEV_ENV)/installed
	$(DEV_ENV)/bin/ruff check .
	$(DEV_ENV)/bin/ruff format --check .
	$(DEV_ENV)/bin/mypy

paper: $(USER_ENV)/installed
	$(USER_ENV)/bin/lyapbench suite paper --out $(OUT)/paper

bench: $(DEV_ENV)/installed
	$(DEV_ENV)/bin/lyapbench suite speed --out $(OUT)/speed --force
	$(DEV_ENV)/bin/python benchmarks/targets.py $(OUT)/speed > $(OUT)/speed/targets.md
	@cat $(OUT)/speed/targets.md

$(USER_ENV)/installed: PACKAGES := --editable .
$(DEV_ENV)/installed: PACKAGES := --editable '.[dev,peers,mpi]' mpich
$(USER_ENV)/installed $(DEV_ENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --disable-pip-version-check $(PACKAGES)
	touch $@
