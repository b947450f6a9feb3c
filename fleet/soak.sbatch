#!/bin/bash
# Soaks one whole node for each task of a Slurm job array.
#
#   sbatch --array=1-32 fleet/soak.sbatch results
#   sbatch --array=1-4 --time=1:10:00 fleet/soak.sbatch results --time 1h memory-stress
#   tsotrace soak --totals results
#
# The first argument is a folder that every node can write. The rest go to `tsotrace soak`, in
# place of `--time 8h`. Set TSOTRACE if the program is not on the nodes' PATH.
#
# A task that is preempted and requeued, or submitted again, goes on where it stopped. Its exit
# status is the soak's, so `sacct` shows a task with a violation as FAILED with 1:0.

#SBATCH --job-name=tsotrace-soak
#SBATCH --nodes=1
#SBATCH --ntasks=1
#SBATCH --exclusive
#SBATCH --time=8:10:00
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --output=tsotrace-soak-%A_%a.log
# Shortly before the time limit, have the soak stop and print its summary.
#SBATCH --signal=B:TERM@60

set -eu

if [[ $# -eq 0 || $1 == -* || -z ${SLURM_ARRAY_TASK_ID:-} ]]; then
    echo "usage: sbatch --array=1-N soak.sbatch FOLDER [OPTION]... [WORKLOAD]..." >&2
    exit 2
fi
results=$1
shift
[[ $# -gt 0 ]] || set -- --time 8h

# tsotrace reads its shard from Slurm's variables. With `exec`, Slurm's signals reach it.
exec "${TSOTRACE:-tsotrace}" soak --resume --out "$results/task-$SLURM_ARRAY_TASK_ID" "$@"
