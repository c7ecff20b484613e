#!/bin/bash
# Runs or resumes a job on 512 ranks of JUWELS Cluster. The arguments are those of `ilmc run`.
#   sbatch --account=PROJECT jobscripts/juwels-run.sh [INPUT] [-o OUTPUT] [--set KEY=VALUE]...
#SBATCH --job-name=ilmc
#SBATCH --partition=batch
#SBATCH --nodes=11
#SBATCH --ntasks=512
#SBATCH --threads-per-core=1
#SBATCH --time=01:00:00
#SBATCH --output=%x-%j.log
set -eo pipefail
# shellcheck source=SCRIPTDIR/juwels-environment.sh
source "${ILMC_JOBSCRIPTS:?source jobscripts/juwels-environment.sh first}/juwels-environment.sh"

srun --kill-on-bad-exit=1 python -m ilmc_hpc run "$@"
