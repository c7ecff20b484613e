"""The triton at L = 4, 5 and 6 by four routes, against the exact E(L_t) of plane waves.

mpirun -n 2 python benchmarks/triton.py [--quick] [--seconds S] [-o FOLDER]
"""

from argparse import ArgumentParser
from pathlib import Path

import ilmc_hpc as ilmc
from ilmc_hpc.studies.triton import TritonBenchmark, triton_benchmark


def save(benchmark: TritonBenchmark, folder: Path) -> None:
    (folder / "triton.csv").write_text(benchmark.to_csv())
    benchmark.figure().savefig(folder / "triton.png", dpi=200)
    print(benchmark.summary())


parser = ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="fewer points, with rough errors")
parser.add_argument("--seconds", type=float, default=10.0, help="of CPU a point; inf gives 1%%")
parser.add_argument("-o", dest="folder", type=Path, default=Path("triton"))
options = parser.parse_args()
if finished := triton_benchmark(options.folder, options.quick, options.seconds):
    ilmc.on_root(lambda: save(finished, options.folder))
