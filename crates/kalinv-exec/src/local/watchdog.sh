# shellcheck shell=sh
# Standard input is a pipe from the host, standard output its table of process groups, and $1 the
# mark in the environment of its models.
trap '' HUP INT QUIT TERM USR1 USR2
exec 3<&1 >/dev/null
PATH=${PATH:+$PATH:}/usr/bin:/bin

# Returns on a farewell, or when the host is gone.
read -r farewell

while read -r row <&3; do
    case $row in +*\;) row=${row#+} && kill -s KILL -- "-${row%;}" ;; esac
done

# Fails if no process carries the mark.
kill_marked() {
    found=false
    for file in $(LC_ALL=C grep -lsF -e "$1" /proc/[0-9]*/environ); do
        file=${file#/proc/}
        kill -s KILL "${file%/environ}" && found=true
    done
    $found
}

# A process shows no environment until its exec is complete, so one look is not enough.
if kill_marked "$1" || [ -z "$farewell" ]; then
    for pause in 0.02 0.1 0.4; do
        sleep $pause
        kill_marked "$1"
    done
fi
