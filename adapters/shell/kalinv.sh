# shellcheck shell=sh
# Answer kalinv from a POSIX shell script. Needs jq 1.6 or later.
#
#     . ./kalinv.sh
#     speed=$(kalinv_get speed)
#     solver "$speed" | kalinv_output height
#     kalinv_finish
#
# The answer is built in files, since `$(...)` and pipelines cannot set variables.

_kalinv_folder=$PWD
if [ ! -f input.json ]; then
    echo "kalinv.sh: cannot open input.json (run this model with kalinv check CONFIG)" >&2
    exit 1
fi
rm -f output.json output.json.partial

# kalinv_get NAME: prints a parameter's values, one a line.
kalinv_get() {
    jq --arg name "$1" '[.parameters[$name] // ("" | halt_error)] | flatten[]' \
        "$_kalinv_folder/input.json" && return
    _kalinv_error "the config has no parameter \`$1\`"
    return 1
}

# kalinv_request FIELD: prints seed, fidelity, previous_attempt, ..., or nothing if it is absent.
kalinv_request() {
    jq -r --arg field "$1" '.[$field] // empty' "$_kalinv_folder/input.json"
}

# kalinv_output NAME [NUMBER]...: adds an output. With no number, reads them from standard input.
kalinv_output() (
    name=$1
    shift
    # Numbers stay text: jq would turn an infinity into the largest finite number.
    if [ $# -gt 0 ]; then printf '%s\n' "$@"; else cat; fi | jq -nrR --arg name "$name" '
        def number:
            capture("^(\\+|(?<sign>-))?(?=\\.?[0-9])0*(?<whole>[0-9]*)(\\.(?<part>[0-9]*))?"
                + "([eEdD](?<power>[-+]?[0-9]+))?$")
            | with_entries(select(.value != null and .value != ""))
            | "\(.sign // "")\(.whole // 0).\(.part // 0)e\(.power // 0)";
        def special:
            if test("^[-+]?nan$"; "i") then "NaN"
            elif test("^\\+?inf(inity)?$"; "i") then "Infinity"
            elif test("^-inf(inity)?$"; "i") then "-Infinity"
            else tojson end;
        [inputs | scan("\\S+") | number // special] | "\($name | tojson):[\(join(","))]"
    ' >>"$_kalinv_folder/output.json.partial"
)

# kalinv_finish: hands the outputs to kalinv, unless the run has already failed.
kalinv_finish() (
    cd "$_kalinv_folder" || exit
    [ -f output.json ] && exit
    touch output.json.partial
    outputs=$(paste -s -d , output.json.partial) &&
        printf '{"outputs":{%s}}\n' "$outputs" >output.json.partial &&
        mv output.json.partial output.json
)

# kalinv_fail MESSAGE: fails the run, and ends the script.
kalinv_fail() {
    _kalinv_error "$*"
    exit 0
}

_kalinv_error() {
    printf '%s\n' "$1" >&2
    jq -nc --arg error "$1" '{error: $error}' >"$_kalinv_folder/error.json.partial" &&
        mv "$_kalinv_folder/error.json.partial" "$_kalinv_folder/output.json"
}
