PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python scripts/install.py

TOOLS ?= $(VENV)/tools
NO_NUMBA := "Numba has no wheels for Intel Macs or for musl (Alpine). There, use docker/Dockerfile."

.PHONY: run test lint dev deploy-check

# Flags for the server go in ARGS, as in: make run ARGS="--port 8080"
run: $(VENV)/.installed
	$(BIN)/driftgraph serve --demo $(ARGS)

# Many tests wait for servers, so two cores keep three processes busy.
test: dev
	$(BIN)/python -m pytest --numprocesses 3 --dist loadfile $(ARGS)

lint: dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# As root, with buildah, debootstrap and micromamba. ARGS names a part, such as image.
deploy-check: dev $(TOOLS)/bin/kube-apiserver
	PATH="$(abspath $(TOOLS))/bin:$$PATH" $(BIN)/python -m tests.deploy.real $(ARGS)

$(TOOLS)/bin/kube-apiserver: | $(BIN)/python
	micromamba create --yes --quiet --prefix $(abspath $(TOOLS)) --override-channels -c conda-forge \
		docker-compose etcd kubernetes-client kubernetes-server

dev: $(VENV)/.installed-dev

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "driftgraph needs Python 3.11 or newer: pass PYTHON=...")'
	$(PYTHON) -m venv $(VENV) || { rm -f $@; exit 1; }

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into $(VENV)."
	@$(INSTALL) -e . || { echo $(NO_NUMBA); exit 1; }
	@touch $@

$(VENV)/.installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into $(VENV), with the test tools."
	@$(INSTALL) -e '.[dev]' || { echo $(NO_NUMBA); exit 1; }
	@touch $@ $(VENV)/.installed
