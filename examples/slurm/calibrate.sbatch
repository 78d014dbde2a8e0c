#!/bin/bash
# Runs a whole calibration inside one allocation, and requeues itself until it is finished.
#
#   sbatch calibrate.sbatch kalinv.toml [further arguments of `kalinv run`]
#
# Change the resources here, or give them to sbatch before the script's name.
#SBATCH --job-name=kalinv
#SBATCH --nodes=1
#SBATCH --ntasks=8
#SBATCH --time=12:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
# The warning comes two minutes before the limit, and B: sends it to this shell.
#SBATCH --signal=B:USR1@120

# Load the model's modules here.

# A run that is longer than the time limit never finishes, so the requeueing has an end.
max_requeues=${KALINV_MAX_REQUEUES:-50}

kalinv run "$@" --set executor.name=local &
coordinator=$!
trap 'kill -USR1 $coordinator' USR1

# The signal cuts `wait` short, so wait until kalinv is gone, and then ask for its status.
while kill -0 $coordinator 2>/dev/null; do wait $coordinator; done
wait $coordinator
status=$?

# 75 means that time ran out. 138 is the same warning, come while kalinv was still starting.
if ((status == 75 || status == 138)); then
    if ((${SLURM_RESTART_COUNT:-0} < max_requeues)); then
        scontrol requeue "$SLURM_JOB_ID"
    else
        echo "not finished after $max_requeues requeues; submit this script again to go on" >&2
    fi
fi
exit $status
