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
    [[ ${kalinv_family[$1]} =~ ^(mpirun|mpiexec|orterun|orted|prterun|prted?|hydra_pmi_proxy|hydra_bstrap_pr)(\.|$) ]]
}

# Sends TERM to the model itself. srun and mpirun would answer it by killing their tasks.
kalinv_ask_to_stop() {
    local id above line number launchers lines=() steps=() reached=()
    local spared=([kalinv_leader]=1) spans_nodes=() nodes=' NodeList=([^ ]+) Nodes=([0-9]+)'
    local step='^StepId=[^ ]*\.([0-9]+) .*SrunHost:Pid=[^ :]*:([0-9]+)'
    if [[ " ${kalinv_family[*]} " == *" srun "* ]]; then
        mapfile -t lines < <(kalinv_slurm scontrol --oneliner show step "${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID")
    fi
    for line in "${lines[@]}"; do
        [[ $line =~ $step ]] || continue
        number=${BASH_REMATCH[1]} id=${BASH_REMATCH[2]}
        [[ ${kalinv_family[id]} == srun ]] || continue
        kalinv_find_launchers_above "$id"
        if ((${#launchers[@]} == 0)); then
            steps+=("$SLURM_JOB_ID.$number") reached[id]=1
        elif [[ $line =~ $nodes ]] && kalinv_reach_ranks "$SLURM_JOB_ID" "$number" "${BASH_REMATCH[@]:1}"; then
            reached[id]=1
        fi
    done
    for id in "${!kalinv_family[@]}"; do
        above=${kalinv_parents[id]}
        kalinv_is_mpirun "$above" && spared[above]=1
        # The child of an srun is its copy, which cleans up after it.
        if ((reached[id] || reached[above])); then
            spared[id]=1
        elif [[ ${kalinv_family[id]} =~ ^(srun|ssh|rsh)$ ]]; then
            kalinv_find_launchers_above "$id"
            for above in "${launchers[@]}"; do spans_nodes[above]=1; done
        fi
    done
    # Where only mpirun can reach the ranks on other nodes, it alone gets the signal.
    for id in "${!kalinv_family[@]}"; do
        for ((above = id; ${#kalinv_family[above]}; above = kalinv_parents[above])); do
            ((spans_nodes[above])) && spared[id]=$((!spans_nodes[id]))
        done
    done
    for id in "${!kalinv_family[@]}"; do
        ((spared[id])) || { kill -TERM "$id" && kill -CONT "$id"; }
    done
    for id in "${steps[@]}"; do kalinv_slurm scancel --signal=TERM "$id"; done
}

# Fills its caller's `launchers` with the MPI launchers that process $1 descends from.
kalinv_find_launchers_above() {
    local above
    launchers=()
    for ((above = $1; ${#kalinv_family[above]}; above = kalinv_parents[above])); do
        kalinv_is_mpirun "$above" && launchers+=("$above")
    done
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

