#!/bin/bash
# Reproduces the paper on one node of JUWELS Cluster. Submitted again, it resumes.
#   sbatch --account=PROJECT jobscripts/juwels-paper.sh [--quick] [-o FOLDER]
#SBATCH --job-name=ilmc-paper
#SBATCH --partition=batch
#SBATCH --nodes=1
#SBATCH --ntasks=48
#SBATCH --threads-per-core=1
#SBATCH --time=01:00:00
#SBATCH --output=%x-%j.log
set -eo pipefail
# shellcheck source=SCRIPTDIR/juwels-environment.sh
source "${ILMC_JOBSCRIPTS:?source jobscripts/juwels-environment.sh first}/juwels-environment.sh"

srun --kill-on-bad-exit=1 python -m ilmc_hpc paper "$@"
