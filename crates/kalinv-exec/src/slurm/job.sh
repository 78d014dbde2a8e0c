# shellcheck shell=bash disable=SC2154
# Makes this job's runs, and writes their records.

# Each run takes two entries of kalinv_runs: its key, and its folder.
kalinv_ours=("${kalinv_runs[@]:SLURM_ARRAY_TASK_ID * kalinv_runs_per_job * 2:kalinv_runs_per_job * 2}")
kalinv_timer=$(type -P timeout) || { echo "kalinv: this node has no 'timeout' command" >&2; exit 1; }
kalinv_env=$(type -P env)
# The model's PATH need not have the tools that this script uses.
kalinv_tools=$PATH
kalinv_machine_cpus=$(getconf _NPROCESSORS_ONLN 2>/dev/null)

kalinv_note() {
    echo "$kalinv_key $kalinv_array $*" >>"$kalinv_record"
}

# Enters a run's folder, once this node can see the request and this job's ticket in it.
kalinv_enter() {
    local key array rest deadline=$((SECONDS + kalinv_file_wait))
    kalinv_key=$1
    until { builtin cd -- "$2" && read -r key array rest <"$kalinv_ticket"; } 2>/dev/null &&
        [[ $key == "$1" && $array == "$kalinv_array" && -s $kalinv_input ]]; do
        if ((SECONDS >= deadline)); then
            echo "kalinv: this node sees no run for this job in $2" >&2
            exit 1
        fi
        # Listing a folder makes NFS forget that a file was not there.
        ls -a -- "$2" "${2%/*}" >/dev/null 2>&1
        sleep 1
    done
}

kalinv_run() {
    local started status
    # An administrator may requeue a job, and what it has finished stays finished.
    [[ -e $kalinv_record ]] && grep -qF "$kalinv_key $kalinv_array ended" "$kalinv_record" && return
    started=${EPOCHREALTIME:-$(date +%s.%N)}
    kalinv_note started "$started"
    # timeout sets no limit. It leads a process group, with whatever the model leaves behind.
    "$kalinv_env" -- "${kalinv_variables[@]}" "$kalinv_timer" 0 "${kalinv_command[@]}" \
        <"$kalinv_input" >"$kalinv_stdout" 2>"$kalinv_stderr" &
    kalinv_leader=$!
    kalinv_set_alarm "$kalinv_timeout"
    wait $kalinv_leader
    status=$?
    kalinv_clear_alarm
    if ((status > 128 && kalinv_alarm_rang)); then
        status=124
        # Any process may end while it is looked at.
        kalinv_stop_run 2>/dev/null
    fi
    kill -KILL -- -$kalinv_leader 2>/dev/null
    # By these sizes, another machine tells a whole file from the part that it sees so far.
    PATH=$kalinv_tools:$PATH stat -L --printf="$kalinv_key $kalinv_array holds %s %n\n" -- "${kalinv_outputs[@]}" \
        >>"$kalinv_record" 2>/dev/null
    kalinv_note ended $status "$started" "${EPOCHREALTIME:-$(date +%s.%N)}" "$kalinv_timeout"
    # If Slurm is ending the job, its signal to this shell is on the way. Start nothing more.
    ((status <= 128)) || sleep 1
    return $status
}

kalinv_setup_failed() {
    kalinv_note setup-failed
    return 1
}

kalinv_for_each_run() {
    local at failed=0
    set +efu
    for ((at = 0; at < ${#kalinv_ours[@]}; at += 2)); do
        kalinv_enter "${kalinv_ours[at]}" "${kalinv_ours[at + 1]}"
        "$1" || failed=1
    done
    exit $failed
}

# Since Slurm 22.05, srun does not inherit this from the job.
if [[ -n ${SLURM_CPUS_PER_TASK-} ]]; then export SRUN_CPUS_PER_TASK=$SLURM_CPUS_PER_TASK; fi

# These come before the set-up lines, which may then change them.
export "${kalinv_threads[@]}" "${kalinv_paths[@]}"
# Other jobs may be on this node, unless this one has all its cpus.
if ((${#kalinv_unpinned[@]} && ${SLURM_CPUS_ON_NODE:-0} < ${kalinv_machine_cpus:-1 << 30})); then
    export "${kalinv_unpinned[@]}"
fi
for kalinv_line in "${kalinv_setup[@]}"; do
    eval "$kalinv_line" || {
        echo "kalinv: status $? from the set-up line: $kalinv_line" >&2
        kalinv_for_each_run kalinv_setup_failed
    }
done
# After `sbatch --export=NONE`, srun would keep every variable from the model.
export SLURM_EXPORT_ENV=ALL SRUN_EXPORT_ENV=ALL
kalinv_for_each_run kalinv_run
