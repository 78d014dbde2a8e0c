# shellcheck shell=bash disable=SC2154
# Sends TERM to the MPI ranks in a job step. scancel would also reach mpirun or its daemons, which
# answer it by killing the ranks, so a second step signals them on each node. Needs stop.sh.

# Runs on one node of step $1. Does nothing unless an MPI launcher has started ranks there.
kalinv_tell_ranks() {
    local entry id above caught files=(/proc/[0-9]*/environ) wrappers=() has_ranks=0
    local kalinv_leader kalinv_family=() kalinv_parents=() kalinv_groups=()
    # One machine may be several nodes.
    for entry in "SLURM_JOB_ID=$SLURM_JOB_ID" "SLURM_STEP_ID=$1" "SLURMD_NODENAME=$SLURMD_NODENAME"; do
        mapfile -t files < <(grep -lszxF -- "$entry" /dev/null "${files[@]}")
    done
    for id in "${files[@]//[!0-9]/}"; do kalinv_leader=$id kalinv_family[id]=''; done
    ((${#files[@]})) && kalinv_find_family || return 0
    for id in "${!kalinv_family[@]}"; do
        if kalinv_is_mpirun "$id"; then
            for ((above = id; ${#kalinv_family[above]}; above = kalinv_parents[above])); do
                wrappers[above]=1
            done
        elif kalinv_is_mpirun "${kalinv_parents[id]}"; then
            has_ranks=1
        fi
    done
    ((has_ranks)) || return 0
    for id in "${!kalinv_family[@]}"; do
        kalinv_is_mpirun "$id" && continue
        if ((wrappers[id])); then
            # A script around mpirun is told only if it catches TERM: its death would end the step.
            caught=$(grep ^SigCgt "/proc/$id/status") && ((16#${caught: -4} >> 14 & 1)) || continue
        fi
        kill -TERM "$id" && kill -CONT "$id"
    done
    echo kalinv-told-ranks
}

# Takes the job, its step, and the list and count of that step's nodes. Fails if no rank was told.
kalinv_reach_ranks() (
    # By these, the second step would inherit the job's tasks, memory and GPUs.
    for name in "${!SLURM_@}" "${!SRUN_@}"; do [[ $name == SLURM_CONF* ]] || unset "$name"; done
    code="$(declare -f kalinv_find_family kalinv_is_mpirun kalinv_tell_ranks); kalinv_tell_ranks $2"
    said=$(timeout 15 srun --jobid="$1" --nodelist="$3" --nodes="$4" --ntasks="$4" --overlap \
        --cpus-per-task=1 --mem=0 --gres=none --mpi=none --job-name=kalinv-stop --chdir=/ \
        /bin/bash -c "$code" </dev/null)
    [[ $said == *kalinv-told-ranks* ]]
)
