"""Builds the kernels.

ILMC_CHECK_BOUNDS=1 gives a build that checks every memoryview index, and ILMC_ONLY=PATTERN builds
only the modules that match, such as auxiliary_field/chain.
"""

import os
from pathlib import Path

import numpy as np
from Cython.Build import cythonize
from setuptools import Extension, setup

KERNELS = Path("cython_kernels")
WANTED = os.environ.get("ILMC_ONLY", "*")
NUMPY_RANDOM = Path(np.get_include()).parents[1] / "random" / "lib"


def extension(source: Path) -> Extension:
    # C sources in a folder named after a module are compiled into it.
    c_folder = source.with_name(f"{source.stem}_c")
    return Extension(
        ".".join(source.with_suffix("").parts),
        [str(path) for path in [source, *sorted(c_folder.glob("*.c"))]],
        depends=[str(path) for path in sorted(c_folder.glob("*.h"))],
        include_dirs=[np.get_include(), str(source.parent), str(KERNELS / "common")],
        library_dirs=[str(NUMPY_RANDOM)],
        libraries=["npyrandom", "m"],
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION"), ("CYTHON_CCOMPLEX", "0")],
        extra_compile_args=["-O3", "-g0", "-fno-math-errno", "-ffp-contract=fast"],
    )


setup(
    ext_modules=cythonize(
        [extension(source) for source in sorted(KERNELS.rglob(f"{WANTED}.pyx"))],
        build_dir="build",
        compiler_directives={
            "language_level": 3,
            "boundscheck": os.environ.get("ILMC_CHECK_BOUNDS") == "1",
            "wraparound": False,
            "cdivision": True,
            "initializedcheck": False,
        },
    ),
)
