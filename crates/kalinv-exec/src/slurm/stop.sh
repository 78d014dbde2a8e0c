# shellcheck shell=bash disable=SC2154
# Ends a run that has passed its timeout, by the rules of local/family.rs: a node has no kalinv.

# Interrupts `wait` after $1 seconds, unless that is 0. It repeats, in case it rang too soon.
kalinv_set_alarm() {
    local PATH=$kalinv_tools:$PATH
    kalinv_alarm='' kalinv_alarm_rang=0
    [[ $1 != 0 ]] || return 0
    trap kalinv_alarm_rang=1 ALRM
    # shellcheck disable=SC2016
    "$kalinv_timer" 0 /bin/sh -c 'sleep "$1"; while kill -ALRM "$2"; do sleep 1; done' alarm "$1" $$ \
        >/dev/null 2>&1 &
    kalinv_alarm=$!
    disown $!
}

kalinv_clear_alarm() {
    [[ -z $kalinv_alarm ]] || kill -KILL -- "$kalinv_alarm" "-$kalinv_alarm" 2>/dev/null
}

# Fills kalinv_family with the name of each living process of the run, by its id, and kalinv_parents
# with its parent. Ranks lead groups of their own, so descendants count. Fails if there is none.
kalinv_find_family() {
    local IFS=' ' file line id grew=1 names=() groups=() known=()
    for id in "$kalinv_leader" "${!kalinv_family[@]}" "${!kalinv_groups[@]}"; do known[id]=1; done
    kalinv_family=() kalinv_parents=() kalinv_groups=()
    for file in /proc/[0-9]*/stat; do
        read -r line <"$file" || continue
        # shellcheck disable=SC2086
        set -- ${line##*) }
        [[ $1 == [!ZX] && $2$3 != *[!0-9]* ]] || continue
        id=${line%% *} line=${line#*(}
        names[id]=${line%)*} kalinv_parents[id]=$2 groups[id]=$3
    done
    while ((grew)); do
        grew=0
        for id in "${!names[@]}"; do
            if ((known[id] || known[groups[id]] || known[kalinv_parents[id]])); then
                kalinv_family[id]=${names[id]} known[id]=1 grew=1
                ((known[groups[id]])) && kalinv_groups[groups[id]]=1
                unset 'names[id]'
            fi
        done
    done
    ((${#kalinv_family[@]}))
}

kalinv_is_mpirun() {
    [[ ${kalinv_family[$1]} =~ ^(mpirun|mpiexec|orterun|prterun|prte|hydra_pmi_proxy)(\.|$) ]]
}

# Sends TERM to the model itself. srun and mpirun would answer it by killing their tasks.
kalinv_ask_to_stop() {
    local id above line spared=([kalinv_leader]=1) spans_nodes=() steps=()
    local step='^StepId=[^ ]*\.([0-9]+) .*SrunHost:Pid=[^ :]*:([0-9]+)'
    for id in "${!kalinv_family[@]}"; do
        above=${kalinv_parents[id]}
        kalinv_is_mpirun "$above" && spared[above]=1
        [[ ${kalinv_family[id]} =~ ^(srun|ssh|rsh)$ ]] || continue
        for (( ; ${#kalinv_family[above]}; above = kalinv_parents[above])); do
            kalinv_is_mpirun "$above" && spans_nodes[above]=1
        done
    done
    # Only mpirun can reach ranks on other nodes, so there it alone gets the signal.
    for id in "${!kalinv_family[@]}"; do
        for ((above = id; ${#kalinv_family[above]}; above = kalinv_parents[above])); do
            ((spans_nodes[above])) && spared[id]=$((!spans_nodes[id]))
        done
    done
    if [[ " ${kalinv_family[*]} " == *" srun "* ]]; then
        while read -r line; do
            [[ $line =~ $step ]] || continue
            id=${BASH_REMATCH[2]}
            if [[ ${kalinv_family[id]} == srun ]] && ((!spared[id])); then
                steps+=("$SLURM_JOB_ID.${BASH_REMATCH[1]}") spared[id]=1
            fi
        done < <(kalinv_slurm scontrol --oneliner show step "${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID")
    fi
    for id in "${!kalinv_family[@]}"; do
        ((spared[id])) || { kill -TERM "$id" && kill -CONT "$id"; }
    done
    for id in "${steps[@]}"; do kalinv_slurm scancel --signal=TERM "$id"; done
}

# On another cluster, this job's id would be a stranger's.
kalinv_slurm() {
    "$kalinv_env" -u SLURM_CLUSTERS "$kalinv_timer" 20 "$@"
}

kalinv_wait_for_family() {
    kalinv_set_alarm "$1"
    while kalinv_find_family && [[ $1 != 0 ]] && ((!kalinv_alarm_rang)); do sleep 0.2; done
    kalinv_clear_alarm
}

kalinv_stop_run() {
    local IFS=' ' PATH=$kalinv_tools:$PATH id kalinv_family=() kalinv_parents=() kalinv_groups=()
    disown $kalinv_leader
    kalinv_find_family
    kalinv_ask_to_stop
    kalinv_wait_for_family "$kalinv_grace"
    # On TERM, srun kills its step. On KILL, it would leave the step running.
    for id in "${!kalinv_family[@]}"; do
        if [[ ${kalinv_family[id]} == srun ]]; then kill -TERM "$id"; else kill -KILL "$id"; fi
    done
    kalinv_wait_for_family 5
    for id in "${!kalinv_family[@]}"; do kill -KILL "$id"; done
}

