"""Builds the kernels.

ILMC_CHECK_BOUNDS=1 gives a build that checks every memoryview index, and ILMC_ONLY=PATTERN builds
only the modules that match, such as auxiliary_field/chain.
"""

import gc
import os
from pathlib import Path

import numpy as np
from Cython.Build import cythonize
from setuptools import Extension, setup

KERNELS = Path("cython_kernels")
WANTED = os.environ.get("ILMC_ONLY", "*")
NUMPY_RANDOM = Path(np.get_include()).parents[1] / "random" / "lib"
PROCESSES = min(os.cpu_count() or 1, 8)  # a login node is shared

# Cython's own code for memoryviews is most of each module, unless they all import it from here.
SHARED = "cython_kernels.common._cython"

DIRECTIVES = {
    "language_level": 3,
    "boundscheck": os.environ.get("ILMC_CHECK_BOUNDS") == "1",
    "wraparound": False,
    "cdivision": True,
    "initializedcheck": False,
    # The rest, and the CYTHON macros after it, shorten the code that talks to Python.
    "auto_pickle": False,
    "binding": False,
    "optimize.unpack_method_calls": False,
}
MACROS = [
    ("CYTHON_FAST_THREAD_STATE", "0"),
    ("CYTHON_USE_PYLIST_INTERNALS", "0"),
    ("CYTHON_USE_PYLONG_INTERNALS", "0"),
    ("CYTHON_USE_UNICODE_INTERNALS", "0"),
    ("CYTHON_CCOMPLEX", "0"),  # C's complex product checks for infinities, which is slow
    ("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION"),
]


def kernel(source: Path) -> Extension:
    # C sources in a folder named after a module are compiled into it. They hold the inner loops;
    # elsewhere -O3 takes half as long again for next to nothing. Those of `vector` are unrolled by
    # hand, and -O3 makes them spill registers.
    c_folder = source.with_name(f"{source.stem}_c")
    needs_unrolling = c_folder.exists() and source.stem != "vector"
    optimisation = ["-O3"] if needs_unrolling else ["-O2", "-ftree-vectorize"]
    return Extension(
        ".".join(source.with_suffix("").parts),
        [str(path) for path in [source, *sorted(c_folder.glob("*.c"))]],
        depends=[str(path) for path in sorted(c_folder.glob("*.h"))],
        include_dirs=[np.get_include(), str(source.parent), str(KERNELS / "common")],
        library_dirs=[str(NUMPY_RANDOM)],
        libraries=["npyrandom", "m"],
        define_macros=MACROS,
        extra_compile_args=[*optimisation, "-g0", "-fno-math-errno", "-ffp-contract=fast"],
    )


def extensions() -> list[Extension]:
    modules = [kernel(source) for source in sorted(KERNELS.rglob(f"{WANTED}.pyx"))]
    if WANTED == "*":
        modules.append(Extension(SHARED, [], extra_compile_args=["-O1", "-g0"]))
    gc.set_threshold(200_000)  # Cython otherwise spends a third of its time collecting garbage
    return cythonize(
        modules,
        build_dir="build",
        compiler_directives=DIRECTIVES,
        shared_utility_qualified_name=SHARED,
        nthreads=PROCESSES,
    )


if __name__ == "__main__":  # Cython's worker processes may import this file
    setup(ext_modules=extensions(), options={"build_ext": {"parallel": PROCESSES}})
