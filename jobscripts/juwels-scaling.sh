#!/bin/bash
# Weak, strong and whole-job scaling on 1 to 512 ranks of JUWELS Cluster: a table and a figure.
#   sbatch --account=PROJECT jobscripts/juwels-scaling.sh [INPUT] [-o FOLDER] [--seconds S]
#SBATCH --job-name=ilmc-scaling
#SBATCH --partition=batch
#SBATCH --nodes=11
#SBATCH --ntasks=512
#SBATCH --threads-per-core=1
#SBATCH --time=00:40:00
#SBATCH --output=%x-%j.log
set -eo pipefail
# shellcheck source=SCRIPTDIR/juwels-environment.sh
source "${ILMC_JOBSCRIPTS:?source jobscripts/juwels-environment.sh first}/juwels-environment.sh"

srun --kill-on-bad-exit=1 python -m ilmc_hpc scaling "$@"
