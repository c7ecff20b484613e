#!/bin/bash
# Runs any command of the program on any SLURM cluster. Load the modules and activate the Python
# environment first, here or in the shell that submits. With no arguments it runs ilmc.toml.
#   sbatch --ntasks=96 --time=04:00:00 jobscripts/generic.sh run INPUT
# If srun needs to be told the MPI interface, export SLURM_MPI_TYPE=pmi2 or pmix.
#SBATCH --job-name=ilmc
#SBATCH --ntasks=8
#SBATCH --threads-per-core=1
#SBATCH --time=01:00:00
#SBATCH --output=%x-%j.log
set -eo pipefail

case $1 in
    check | init | plot | results | status) python -m ilmc_hpc "$@" ;; # these need one process
    *) srun --kill-on-bad-exit=1 python -m ilmc_hpc "$@" ;;
esac
