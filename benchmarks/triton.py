"""The triton at L = 4, 5 and 6 by four routes, against the exact E(L_t) of plane waves.

mpirun -n 2 python benchmarks/triton.py [--quick] [-o FOLDER]
"""

from argparse import ArgumentParser
from pathlib import Path

import ilmc_hpc as ilmc
from ilmc_hpc.studies.output import StoppedError, save, say
from ilmc_hpc.studies.triton import triton_benchmark

parser = ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="fewer points, with rough errors")
parser.add_argument("-o", dest="folder", type=Path, default=Path("triton"))
options = parser.parse_args()
try:
    found = triton_benchmark(options.folder, options.quick)
except StoppedError as stop:
    say(str(stop))
else:
    texts = {"triton.csv": found.to_csv()}
    ilmc.on_root(lambda: save(options.folder, texts, {"triton": found.figure()}))
    say(found.summary())
