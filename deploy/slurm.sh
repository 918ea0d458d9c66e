#!/bin/bash
# sbatch deploy/slurm.sh STUDY.yaml [OPTIONS OF `msafeopt run`]
#
# Runs a study on a Ray cluster of the job's nodes. Submit it again to continue the study.
# `msafeopt` must be on the PATH of every node. Outside the checkout, set MSAFEOPT_DEPLOY to the
# folder of this script, since Slurm runs a copy.
#
#SBATCH --job-name=msafeopt
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --exclusive
#SBATCH --time=02:00:00
# The study outlives a node, and only a person starts it again.
#SBATCH --no-kill
#SBATCH --no-requeue
# Five minutes before the end, running trials finish and no new one starts.
#SBATCH --signal=B:TERM@300
set -euo pipefail

: "${1:?give the study file}"
deploy=${MSAFEOPT_DEPLOY:-$SLURM_SUBMIT_DIR/deploy}
# shellcheck source=deploy/defaults.sh
. "$deploy/defaults.sh"

# A token for this job alone. It travels in the environment, and is never written down.
RAY_AUTH_TOKEN=$(od -An -N32 -tx1 /dev/urandom | tr -d ' \n')
export RAY_AUTH_TOKEN

# The launcher stays with the head, on the node that runs this script.
address=$SLURMD_NODENAME:6379
"$deploy/start-head.sh" --num-cpus "$SLURM_CPUS_ON_NODE" &
head=$!
started=("$head")
trap 'kill "${started[@]}" 2>/dev/null || true; wait' EXIT

until ray health-check --address "$address" 2>/dev/null; do
    if ! kill -0 "$head" 2>/dev/null || ((SECONDS > 300)); then
        echo "$0: the Ray head did not start" >&2
        exit 1
    fi
    sleep 1
done

others=$((SLURM_JOB_NUM_NODES - 1))
if ((others > 0)); then
    # The study outlives a node, so one that fails must not end the others.
    srun --nodes "$others" --ntasks "$others" --exclude "$SLURMD_NODENAME" --whole \
        --no-kill --kill-on-bad-exit=0 --wait 0 "$deploy/start-node.sh" "$address" &
    started+=("$!")
fi

msafeopt run "$@" --address "$address" &
launcher=$!
trap 'signalled=1; kill -TERM "$launcher" 2>/dev/null || true' TERM

# A signal ends `wait` early, while the launcher is still finishing its trials.
while :; do
    signalled=0 status=0
    wait "$launcher" || status=$?
    ((signalled)) || exit "$status"
done
