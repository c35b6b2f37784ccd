# Every target does its own set-up, in $(VENV).
#
#   make run                 solve x⁺ + T x = b from data/
#   make run MATRIX=path     ... or your own; also VECTOR=path, KIND=qp, ARGS=--verbose
#   make test                run the tests in JOBS=auto processes; ARGS go to pytest
#   make test-sanitized      ... on a separate build with bounds checks and AddressSanitizer
#   make test-everyday       solve everyday QPs in equivalent wordings, on SEEDS=20 seeds
#   make test-mpi            install PETSc and MPI, and run their tests on 1, 2 and 3 ranks
#   make test-torch          install PyTorch, and run the tests of its layers
#   make lint                ruff, mypy, cython-lint, and the kernels' stubs
#   make wheel               build a portable wheel and the source distribution into dist/
#   make docs                build the manual into site/; any warning is an error
#   make mutation            break the solver at random, and see whether the tests notice;
#                            also SEED=0, SAMPLE=100, FOLDERS="core methods", ARGS=--help
#   make bench               rewrite docs/benchmarks.md; ARGS=--quick only prints
#   make setup               set up again, as after installing SuiteSparse
#   make data                regenerate data/
#
# PYTHON=path picks the interpreter, and CHOLMOD=0 leaves scikit-sparse out of a new $(VENV).

VENV ?= .venv
PYTHON ?= python3
CHOLMOD ?= 1
JOBS = auto
KIND = solve
SEED = 0
SEEDS = 20
SAMPLE = 100
FOLDERS = core methods linear strategy reductions problems

BIN = $(VENV)/bin
# cython-lint, mkdocstrings and auditwheel each run another tool that they find on the PATH.
ON_PATH = PATH="$(abspath $(BIN)):$$PATH"
SETUP = PYTHON="$(PYTHON)" CHOLMOD="$(CHOLMOD)" sh scripts/setup.sh "$(VENV)"
PYTEST_ARGS = --numprocesses $(JOBS) --maxprocesses 8 --dist worksteal $(ARGS)
KERNELS = $(wildcard sparsepwl/kernels/*.pyx)
HEADERS = $(wildcard sparsepwl/kernels/*.pxd)
# The compiled modules lie beside their sources, and serve every environment.
MODULES = $(KERNELS:.pyx=.abi3.so) sparsepwl/kernels/_shared.abi3.so

ifeq ($(MATRIX),)
MATRIX = data/aquifer_T.mtx
VECTOR ?= data/aquifer_b.mtx
endif
# Quoted for the shell, which then no longer expands a leading ~.
quoted = $(if $(1),"$(patsubst ~/%,$(HOME)/%,$(1))")

.PHONY: run test test-sanitized test-everyday test-mpi test-torch lint wheel docs mutation bench setup data clean

run: $(VENV)/.ready $(MODULES)
	$(BIN)/sparsepwl $(KIND) $(call quoted,$(MATRIX)) $(call quoted,$(VECTOR)) $(ARGS)

test: $(VENV)/.ready-test $(MODULES)
	$(BIN)/python -m pytest $(PYTEST_ARGS)

test-sanitized: $(VENV)/.ready-test
	sh scripts/sanitized.sh "$(abspath $(BIN))/python" $(PYTEST_ARGS)

test-everyday: $(VENV)/.ready-test $(MODULES)
	$(BIN)/python -m tests.everyday $(SEEDS) $(ARGS)

test-mpi: $(VENV)/.ready-test $(MODULES)
	@sh scripts/setup_petsc.sh "$(VENV)"
	$(BIN)/python -m tests.mpi.launch $(ARGS)

# On Linux, pip's default PyTorch is a build for CUDA of several GB. To get the one for the CPU, set
# PIP_FIND_LINKS or PIP_EXTRA_INDEX_URL to a place that has it.
test-torch: $(VENV)/.ready-test $(VENV)/.ready-test-torch $(MODULES)
	$(BIN)/python -m pytest tests/torch $(ARGS)

lint: $(VENV)/.ready-lint $(VENV)/.ready-test $(MODULES)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(ON_PATH) cython-lint $(KERNELS) $(HEADERS)
	$(BIN)/python -m mypy.stubtest --mypy-config-file pyproject.toml --ignore-disjoint-bases \
		--allowlist scripts/stubtest-allowlist.txt $(subst /,.,$(KERNELS:.pyx=))

wheel: $(VENV)/.ready-wheel
	$(ON_PATH) sh scripts/wheel.sh

docs: $(VENV)/.ready-docs $(MODULES)
	$(ON_PATH) mkdocs build --strict

mutation: $(VENV)/.ready-mutation $(VENV)/.ready-test $(MODULES)
	$(BIN)/python scripts/mutation.py --seed $(SEED) --sample $(SAMPLE) $(FOLDERS) $(ARGS)

bench: $(VENV)/.ready-bench $(MODULES)
	$(BIN)/python -m bench $(ARGS)

data: $(VENV)/.ready $(MODULES)
	$(BIN)/python scripts/make_data.py data

setup:
	@$(SETUP)
	@touch $(VENV)/.ready

clean:
	rm -rf $(VENV) build dist site *.egg-info .mypy_cache .pytest_cache .ruff_cache
	rm -f sparsepwl/kernels/*.so

$(VENV)/.ready: pyproject.toml scripts/setup.sh
	@$(SETUP)
	@touch $@

# setup.py compiles only the modules that are out of date.
$(MODULES): $(KERNELS) $(HEADERS) setup.py | $(VENV)/.ready
	$(BIN)/python setup.py --quiet build_ext --inplace
	@touch -c $(MODULES)

# .ready-NAME stands for the extra NAME of pyproject.toml.
$(VENV)/.ready-%: $(VENV)/.ready
	$(BIN)/python scripts/requirements.py $* >$@.txt
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --requirement $@.txt
	@mv $@.txt $@

# Two pips must not write to one environment at once.
.NOTPARALLEL:
