#!/bin/bash
# Runs the large form of the hypernuclear study on one node of JUWELS Cluster.
# Submitted again, it resumes.
#   sbatch --account=PROJECT jobscripts/juwels-hypernuclei.sh [-o FOLDER]
#SBATCH --job-name=ilmc-hypernuclei
#SBATCH --partition=batch
#SBATCH --nodes=1
#SBATCH --ntasks=48
#SBATCH --threads-per-core=1
#SBATCH --time=12:00:00
#SBATCH --output=%x-%j.log
set -eo pipefail
# shellcheck source=SCRIPTDIR/juwels-environment.sh
source "${ILMC_JOBSCRIPTS:?source jobscripts/juwels-environment.sh first}/juwels-environment.sh"

srun --kill-on-bad-exit=1 python -m ilmc_hpc hypernuclei --cluster "$@"
