import pytest

from cython_kernels.common import vector


@pytest.fixture(params=vector.available_paths())
def vector_path(request):
    """Runs a test on each instruction set that this CPU has."""
    vector.select_path(request.param)
    yield request.param
    vector.select_path(vector.available_paths()[0])
