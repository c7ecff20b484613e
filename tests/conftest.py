"""The tiers of tests, and one BLAS thread for this process and all that it starts."""

import os
from importlib import import_module

import pytest
from hypothesis import settings

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"

# Open MPI refuses root, as in a container, and more ranks than cores, unless it is told.
os.environ.setdefault("OMPI_ALLOW_RUN_AS_ROOT", "1")
os.environ.setdefault("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1")
os.environ.setdefault("OMPI_MCA_rmaps_base_oversubscribe", "1")
os.environ.setdefault("PRTE_MCA_rmaps_default_mapping_policy", ":oversubscribe")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def toy(monkeypatch):
    # Imported late, since NumPy must load after the thread counts are set.
    return import_module("support.toy").use_toy(monkeypatch)


@pytest.fixture
def output(tmp_path):
    return tmp_path / "out.h5"


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="also run the tests marked long")
    parser.addoption(
        "--require-mpio", action="store_true", help="fail if a test marked mpio is skipped"
    )


def pytest_runtest_setup(item):
    if item.get_closest_marker("mpio") and not import_module("h5py").get_config().mpi:
        pytest.skip("this h5py has no mpio driver")


def pytest_collection_modifyitems(config, items):
    long_tests = [item for item in items if item.get_closest_marker("long")]
    if long_tests and not config.getoption("--long"):
        config.hook.pytest_deselected(items=long_tests)
        items[:] = [item for item in items if not item.get_closest_marker("long")]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    is_required = item.config.getoption("--require-mpio") and item.get_closest_marker("mpio")
    if report.skipped and is_required:
        report.outcome = "failed"
        report.longrepr = f"An mpio test was skipped: {report.longrepr}"
    return report
