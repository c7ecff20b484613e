# shellcheck shell=bash
# The modules and the Python environment on JUWELS Cluster. Source it before sbatch:
#   source jobscripts/juwels-environment.sh
# The job scripts source it again. ILMC_VENV moves the environment from its place in the checkout.
# ILMC_STAGE=2026 chooses another software stage, which needs an environment of its own.

# sbatch runs a copy of a script, which can find this folder only through the environment.
ILMC_JOBSCRIPTS=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
export ILMC_JOBSCRIPTS
export ILMC_VENV=${ILMC_VENV:-$(dirname "$ILMC_JOBSCRIPTS")/.venv-juwels}

module --force purge
module load "Stages/${ILMC_STAGE:-2025}" GCC ParaStationMPI
module load Python SciPy-bundle matplotlib mpi4py h5py

# Modules put their packages on PYTHONPATH, where they would hide newer ones that pip installs.
ilmc_python=$(python3 -c 'import sys; print("python%d.%d" % sys.version_info[:2])')
export PYTHONPATH=$ILMC_VENV/lib/$ilmc_python/site-packages${PYTHONPATH:+:$PYTHONPATH}
export PATH=$ILMC_VENV/bin:$PATH
unset ilmc_python
