import io
import re
from pathlib import Path

import pytest
from support.toy import toy_job

from ilmc_hpc import load_results, run

COUNTS = Path("/proc/self/io")


@pytest.mark.skipif(not COUNTS.exists(), reason="needs Linux's count of the bytes read")
def test_large_blocks_do_not_multiply_what_is_read(toy, output, monkeypatch):
    def bytes_read():
        before = int(re.search(r"rchar: (\d+)", COUNTS.read_text())[1])
        load_results(output)
        return int(re.search(r"rchar: (\d+)", COUNTS.read_text())[1]) - before

    def open_on_gpfs(file, mode="r", buffering=-1, *others, real=io.open, **options):
        return real(file, mode, 2**24 if buffering < 0 else buffering, *others, **options)

    run(toy_job([0.0, 0.1, 0.2], chains=8, sweeps_per_chain=50), output)
    usual = bytes_read()
    monkeypatch.setattr(io, "open", open_on_gpfs)
    assert bytes_read() < 1.1 * usual
