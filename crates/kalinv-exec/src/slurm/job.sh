# shellcheck shell=bash disable=SC2154
# The settings above are this array's. What follows is the same in every kalinv job.

# Each run takes two entries of kalinv_runs: its key, and its folder.
kalinv_ours=("${kalinv_runs[@]:SLURM_ARRAY_TASK_ID * kalinv_runs_per_job * 2:kalinv_runs_per_job * 2}")
kalinv_timer=$(type -P timeout) || { echo "kalinv: this node has no 'timeout' command" >&2; exit 1; }
kalinv_env=$(type -P env)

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
    # timeout leads a process group, with whatever the model leaves behind. 0 is no limit.
    "$kalinv_env" -- "${kalinv_variables[@]}" \
        "$kalinv_timer" --kill-after="$kalinv_grace" "$kalinv_timeout" "${kalinv_command[@]}" \
        <"$kalinv_input" >"$kalinv_stdout" 2>"$kalinv_stderr" &
    wait $!
    status=$?
    kill -KILL -- -$! 2>/dev/null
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
    set +eu
    for ((at = 0; at < ${#kalinv_ours[@]}; at += 2)); do
        kalinv_enter "${kalinv_ours[at]}" "${kalinv_ours[at + 1]}"
        "$1" || failed=1
    done
    exit $failed
}

# Since Slurm 22.05, srun does not inherit this from the job.
if [[ -n ${SLURM_CPUS_PER_TASK-} ]]; then export SRUN_CPUS_PER_TASK=$SLURM_CPUS_PER_TASK; fi

for kalinv_path in "${kalinv_paths[@]}"; do export "${kalinv_path?}"; done
for kalinv_line in "${kalinv_setup[@]}"; do
    eval "$kalinv_line" || {
        echo "kalinv: status $? from the set-up line: $kalinv_line" >&2
        kalinv_for_each_run kalinv_setup_failed
    }
done
kalinv_for_each_run kalinv_run
