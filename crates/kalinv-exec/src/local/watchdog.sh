# shellcheck shell=sh
# Standard input is a pipe from the host, standard output its table of process groups, and $1 the
# mark in the environment of its models.
trap '' HUP INT QUIT TERM USR1 USR2
mark=$1
exec 3<&1 >/dev/null
PATH=${PATH:+$PATH:}/usr/bin:/bin

# Returns on a farewell, or when the host is gone.
read -r farewell

# Prints those of the processes named that carry the mark.
marked() {
    for id; do set -- "$@" "/proc/$id/environ" && shift; done
    LC_ALL=C grep -lsF -e "$mark" "$@" /dev/null | cut -d/ -f3
}

# Fails if no process carries the mark. It spares those in $sruns.
kill_marked() {
    found=false
    for file in $(LC_ALL=C grep -lsF -e "$mark" /proc/[0-9]*/environ); do
        file=${file#/proc/}
        case " $sruns " in *[!0-9]${file%/environ}[!0-9]*) continue ;; esac
        kill -s KILL "${file%/environ}" && found=true
    done
    $found
}

# On TERM, srun kills its job step. On KILL, it would leave the step running on its nodes.
sruns=$(grep -lsx srun /proc/[0-9]*/comm)
# shellcheck disable=SC2046
[ -z "$sruns" ] || sruns=$(marked $(echo "$sruns" | cut -d/ -f3))
# shellcheck disable=SC2086
if [ -n "$sruns" ]; then
    kill_marked
    kill -s TERM $sruns
    for pause in 0.1 0.2 0.2 0.5 1 1 2; do
        [ -n "$(marked $sruns)" ] && sleep $pause
    done
fi
sruns=

while read -r row <&3; do
    case $row in +*\;) row=${row#+} && kill -s KILL -- "-${row%;}" ;; esac
done

# A process shows no environment until its exec is complete, so one look is not enough.
if kill_marked || [ -z "$farewell" ]; then
    for pause in 0.02 0.1 0.4; do
        sleep $pause
        kill_marked
    done
fi
