#!/bin/bash
# Installed as sbatch, squeue, sacct and scancel. Logs the call and sources the test's hook, then
# runs Slurm's own command or, if there is a folder `queue`, acts as a cluster with no limits.
bin=${0%/*} program=${0##*/}
echo "$*" >>"$bin/$program.calls"
call=$(wc -l <"$bin/$program.calls")
for argument; do
    case $argument in
    --array=*) last=${argument#*-*-*-} && last=${last%\%*} ;;
    --job-name=* | --name=*) name=${argument#*=} ;;
    esac
done

hook() { if [[ -e $bin/$1.hook ]]; then source "$bin/$1.hook"; fi; }
state() { echo "$name|$call|$index|$1|None" >"$bin/new.$BASHPID" && mv "$bin/new.$BASHPID" "$bin/queue/$name.$index"; }

job() {
    hook job
    if SLURM_ARRAY_TASK_ID=$index bash "$bin/script.$call"; then state COMPLETED; else state FAILED; fi
}

answer() {
    if [[ ! -d $bin/queue ]]; then
        PATH=${PATH#*:} "$program" "$@"
    elif [[ $program == sbatch ]]; then
        cat >"$bin/script.$call"
        for ((index = 0; index <= last; index++)); do
            state RUNNING
            job </dev/null >>"$bin/jobs.log" 2>&1 &
        done
        echo "$call"
    elif [[ $program == squeue ]]; then
        for name in ${name//,/ }; do cat "$bin/queue/$name".* 2>/dev/null || true; done
    elif [[ $program == sacct ]]; then
        echo "Slurm accounting storage is disabled" >&2
        return 1
    fi
}

arguments=("$@")
hook "$program"
answer "${arguments[@]}"
