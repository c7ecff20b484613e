#!/bin/bash
# Runs a job on JUWELS Cluster, and submits itself again until `ilmc status` says it is finished.
#   sbatch --account=PROJECT jobscripts/juwels-chain.sh INPUT OUTPUT [--set KEY=VALUE]...
# A failure or scancel ends the chain, and so does the last of ILMC_MAX_JOBS jobs (default 20).
#SBATCH --job-name=ilmc-chain
#SBATCH --partition=batch
#SBATCH --nodes=11
#SBATCH --ntasks=512
#SBATCH --threads-per-core=1
#SBATCH --time=24:00:00
#SBATCH --output=%x-%j.log
set -eo pipefail
# shellcheck source=SCRIPTDIR/juwels-environment.sh
source "${ILMC_JOBSCRIPTS:?source jobscripts/juwels-environment.sh first}/juwels-environment.sh"

usage="the arguments are INPUT OUTPUT [--set KEY=VALUE]..."
input=${1:?$usage}
output=${2:?$usage}
jobs_left=${ILMC_MAX_JOBS:-20}
if [[ ! $jobs_left =~ ^[1-9][0-9]*$ ]]; then
    echo "ILMC_MAX_JOBS must be a positive whole number, not '$jobs_left'." >&2
    exit 2
fi

# The program stops by itself shortly before the time limit, with its file written.
srun --kill-on-bad-exit=1 python -m ilmc_hpc run "$input" -o "$output" "${@:3}"

unfinished=3
status=0
python -m ilmc_hpc status "$output" || status=$?
[ "$status" -eq "$unfinished" ] || exit "$status"
if [ "$jobs_left" -eq 1 ]; then
    echo "The job is unfinished, but this was the last of ILMC_MAX_JOBS. Submit it again." >&2
    exit "$unfinished"
fi

# On JUWELS, scancel signals the tasks and spares this script, and the program then stops cleanly.
answer=$(squeue --noheader --states=all --jobs="$SLURM_JOB_ID" --format="%T %l") || answer=
read -r state time_limit <<< "$answer"
if [ "$state" != RUNNING ]; then
    echo "SLURM gives this job's state as ${state:-unknown}, so the chain ends unfinished." >&2
    exit "$unfinished"
fi

# Options of sbatch's command line are not inherited, so the usual ones are passed on.
ILMC_MAX_JOBS=$((jobs_left - 1)) sbatch \
    --dependency="afterany:$SLURM_JOB_ID" \
    --job-name="$SLURM_JOB_NAME" \
    --partition="$SLURM_JOB_PARTITION" \
    --nodes="$SLURM_JOB_NUM_NODES" \
    --ntasks="$SLURM_NTASKS" \
    --time="$time_limit" \
    ${SLURM_JOB_ACCOUNT:+"--account=$SLURM_JOB_ACCOUNT"} \
    "$0" "$@"
