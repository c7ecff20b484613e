#!/bin/bash
# Installs this checkout on a login node of JUWELS Cluster, beside the modules' MPI and HDF5.
#   jobscripts/juwels-install.sh
set -eo pipefail
# shellcheck source=SCRIPTDIR/juwels-environment.sh
source "$(dirname "$0")/juwels-environment.sh"

[ -x "$ILMC_VENV/bin/python" ] || python3 -m venv --system-site-packages "$ILMC_VENV"
python=$ILMC_VENV/bin/python
# setuptools prefers the modules' packaging to its own copy, and that of Stages/2025 is too old.
"$python" -m pip install 'setuptools>=77.0.3' 'packaging>=24.2' 'cython>=3.1.2'
# Without isolation, the kernels are built against the NumPy and SciPy that they will run with.
"$python" -m pip install --no-build-isolation "$(dirname "$ILMC_JOBSCRIPTS")"
"$python" -m ilmc_hpc doctor
