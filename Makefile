# Every target installs what it needs into .venv, without root.
#   make run [RANKS=4] [ARGS="run my.toml"]   the default job, or another command, under mpirun
#   make test [PYTEST_ARGS=--long]            the tests; again on parallel HDF5 if it is installed
#   make validate [VALIDATE_ARGS=--count=50]  random systems, calibration, and the long tests
#   make lint                                 ruff, cython-lint and mypy
#   make docs                                 the manual as a site, in build/docs/html
#   make bench [ALF=path/to/ALF.out]          our cost beside the textbook algorithm's, and ALF's

PYTHON ?= python3
VENV ?= .venv
PARALLEL_VENV ?= $(VENV)-parallel
# nproc would report OMP_NUM_THREADS, which many shells on clusters set to 1.
CORES := $(shell OMP_NUM_THREADS= nproc 2>/dev/null || getconf _NPROCESSORS_ONLN)
RANKS ?= $(shell echo $$(( $(CORES) < 4 ? $(CORES) : 4 )))
TEST_PROCESSES ?= $(RANKS)

# The compiler wrapper of a parallel HDF5 shows that there is one to build h5py against.
PARALLEL_HDF5 ?= $(shell command -v h5pcc >/dev/null && command -v mpicc >/dev/null && echo yes)
SYSTEM_MPIRUN ?= $(dir $(shell command -v h5pcc))mpirun

BIN := $(VENV)/bin
PARALLEL_BIN := $(PARALLEL_VENV)/bin
# Python compiles what it imports, which is a small part of what pip would. It must keep the
# bytecode, which many containers forbid, or every process would compile SciPy again.
PIP_INSTALL := -m pip install --quiet --disable-pip-version-check --no-compile
unexport PYTHONDONTWRITEBYTECODE
BUILD_REQUIREMENTS = $(shell $(PYTHON) -c "import shlex, tomllib; \
	print(shlex.join(tomllib.load(open('pyproject.toml', 'rb'))['build-system']['requires']))")
# ILMC_ONLY matches no kernel: `make kernels` builds them in place, once for both environments.
install_checkout = ILMC_ONLY=none $(1)/python $(PIP_INSTALL) --no-build-isolation -e ".[$(2)]"
# Without `-m mpi4py` and `-x`, one failing rank would leave the others waiting.
RANK_TESTS := -m mpi4py -m pytest -q -x -p no:cacheprovider --with-mpi -m mpi \
	tests/api tests/parallel tests/storage
OPEN_MPI_FOR_TESTS := OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 \
	OMPI_MCA_rmaps_base_oversubscribe=1 PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe
COG := $(BIN)/python -m cogapp --verbosity=1 -P -n utf-8 -I docs/tools

.PHONY: run kernels compile environments test test-serial-hdf5 test-parallel-hdf5 lint docs docs-tables \
	bench clean validate validate-systems validate-states validate-twists validate-limits \
	validate-errors test-long

# The kernels compile while pip fetches the libraries that only the running program needs.
ifeq ($(filter-out run kernels,$(MAKECMDGOALS)),)
MAKEFLAGS += --jobs=2
endif

run: kernels
	$(BIN)/mpirun -n $(RANKS) $(BIN)/python -m ilmc_hpc $(ARGS)

kernels: compile $(VENV)/.has-program

# Under --jobs, installing the tools must not change SciPy while the kernels compile against it.
compile: $(VENV)/.has-cython | $(if $(filter environments test% validate,$(MAKECMDGOALS)),$(VENV)/.has-tools)
	$(BIN)/python setup.py --quiet build_ext --inplace

environments: kernels $(VENV)/.has-tools $(if $(PARALLEL_HDF5),$(PARALLEL_VENV)/.has-program)

test: test-serial-hdf5 test-parallel-hdf5

test-serial-hdf5: kernels $(VENV)/.has-tools
	$(BIN)/python -m pytest -q -n $(TEST_PROCESSES) --dist worksteal -m "not mpi and not mpio" $(PYTEST_ARGS)
	timeout 600 $(BIN)/mpirun -n 3 $(BIN)/python $(RANK_TESTS)

ifeq ($(PARALLEL_HDF5),yes)
test-parallel-hdf5: kernels $(PARALLEL_VENV)/.has-program
	ILMC_TEST_MPIRUN=$(SYSTEM_MPIRUN) $(PARALLEL_BIN)/python -m pytest -q --require-mpio \
		-m "(mpio or both_environments) and not mpi" $(PYTEST_ARGS)
	$(OPEN_MPI_FOR_TESTS) timeout 600 $(SYSTEM_MPIRUN) -n 3 \
		$(PARALLEL_BIN)/python $(RANK_TESTS) --require-mpio
else
test-parallel-hdf5:
	@echo "No parallel HDF5 (h5pcc and mpicc) was found, so the mpio tests were not run."
endif

# Hours of CPU. After a stop, all parts but the tests go on where they were.
validate: kernels $(VENV)/.has-tools
	$(MAKE) --keep-going --jobs=1 validate-systems validate-states validate-twists \
		validate-limits validate-errors test-long

validate-states: kernels
	$(BIN)/python benchmarks/validate.py --states --count 100 --folder build/validation-states \
		--workers $(TEST_PROCESSES) $(VALIDATE_ARGS)

validate-twists: kernels
	$(BIN)/python benchmarks/validate.py --twists --count 100 --folder build/validation-twists \
		--workers $(TEST_PROCESSES) $(VALIDATE_ARGS)

validate-limits: kernels
	$(BIN)/python benchmarks/calibrate_limits.py

validate-systems: kernels
	$(BIN)/python benchmarks/validate.py --workers $(TEST_PROCESSES) $(VALIDATE_ARGS)

validate-errors: kernels
	$(BIN)/python benchmarks/calibrate.py --workers $(TEST_PROCESSES) $(CALIBRATE_ARGS)

test-long: kernels $(VENV)/.has-tools
	$(BIN)/python -m pytest -q -n $(TEST_PROCESSES) --dist worksteal --long \
		-m "long and not mpi and not mpio" $(PYTEST_ARGS)

lint: $(VENV)/.has-tools
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	PATH="$(abspath $(BIN)):$$PATH" cython-lint cython_kernels
	$(BIN)/mypy

# It runs the tutorials. A broken link, or any other warning, fails it.
docs: kernels $(VENV)/.has-docs
	$(COG) --check --check-fail-msg="Run make docs-tables." docs/reference/*.md
	$(BIN)/python -m sphinx --quiet --fresh-env --fail-on-warning docs build/docs/html
	@echo "The manual is in build/docs/html/index.html"

docs-tables: kernels $(VENV)/.has-docs
	$(COG) -r docs/reference/*.md

bench: kernels
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/hubbard.py $(if $(ALF),--alf $(ALF))

clean:
	rm -rf build dist *.egg-info cython_kernels/*/*.so

$(VENV)/.has-cython: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/python $(PIP_INSTALL) $(BUILD_REQUIREMENTS)
	touch $@

$(VENV)/.has-program: $(VENV)/.has-cython
	$(call install_checkout,$(BIN),mpich)
	touch $@

$(VENV)/.has-tools: $(VENV)/.has-program
	$(call install_checkout,$(BIN),mpich$(comma)pyerrors$(comma)test$(comma)quspin$(comma)lint)
	touch $@

$(VENV)/.has-docs: $(VENV)/.has-program
	$(call install_checkout,$(BIN),mpich$(comma)docs)
	touch $@

# This has an environment of its own, since mpi4py prefers the mpich wheel to the system's MPI.
# The Python glue of h5py is not worth optimising: -O0 builds it several times sooner.
$(PARALLEL_VENV)/.has-h5py:
	test -x $(PARALLEL_BIN)/pip || $(PYTHON) -m venv $(PARALLEL_VENV)
	$(PARALLEL_BIN)/python $(PIP_INSTALL) $(BUILD_REQUIREMENTS) mpi4py pkgconfig wheel
	CC=mpicc HDF5_MPI=ON CFLAGS="-O0 -g0" $(PARALLEL_BIN)/python $(PIP_INSTALL) \
		--no-build-isolation --no-deps --no-cache-dir --no-binary=h5py h5py
	$(PARALLEL_BIN)/python -c "import h5py; assert h5py.get_config().mpi, 'h5py lacks mpio'"
	touch $@

# It waits for the other environment, since both write the checkout's metadata.
$(PARALLEL_VENV)/.has-program: $(PARALLEL_VENV)/.has-h5py $(VENV)/.has-tools
	$(call install_checkout,$(PARALLEL_BIN),test)
	touch $@

comma := ,
