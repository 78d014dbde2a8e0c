/* Answer kalinv from C99 or C++. This header is all there is to include or link.
 *
 *     kalinv_run *run = kalinv_open();
 *     double speed = kalinv_number(run, "speed");
 *     double height[2] = {speed, 2 * speed};
 *     kalinv_output(run, "height", height, 2);
 *     kalinv_finish(run);
 *
 * A function that cannot do its job says why and ends the program, so none returns a status.
 * Names that end in an underscore are private.
 */
#ifndef KALINV_H
#define KALINV_H

#include <errno.h>
#include <locale.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define KALINV_PARTIAL_ "output.json.partial"
#define KALINV_SPACE_ " \t\r\n"

/* One run of the model. Its fields are private. */
typedef struct kalinv_run {
    char *request;
    char *previous_attempt;
    char *experiment;
    FILE *answer; /* NULL until the first output, so that a reader alone writes nothing. */
} kalinv_run;

static inline void kalinv_require_(int holds, const char *action) {
    if (holds) return;
    fprintf(stderr, "kalinv.h: cannot %s: %s\n", action, strerror(errno));
    exit(EXIT_FAILURE);
}

/* ---- Reading JSON ---- */

static inline const char *kalinv_skip_space_(const char *at) {
    return at + strspn(at, KALINV_SPACE_);
}

/* Returns the comma, colon or closing bracket that follows the value at `at`. */
static inline const char *kalinv_skip_value_(const char *at) {
    int depth = 0, quoted = 0;
    for (; *at; at++) {
        if (quoted && *at == '\\' && at[1]) at++;
        else if (*at == '"') quoted = !quoted;
        else if (quoted) continue;
        else if (depth == 0 && strchr(",:]}", *at)) break;
        else if (*at == '[' || *at == '{') depth++;
        else if (*at == ']' || *at == '}') depth--;
    }
    return at;
}

/* Returns the string at `at` without its quotes and escapes. The caller frees it. */
static inline char *kalinv_unquote_(const char *at) {
    static const char letters[] = "bfnrt", controls[] = "\b\f\n\r\t";
    const char *end = kalinv_skip_value_(at);
    char *text = (char *)malloc((size_t)(end - at) + 1), *to = text;
    kalinv_require_(text != NULL, "allocate memory");
    for (at++; at < end && *at != '"'; at++) {
        unsigned code;
        if (*at != '\\' || at + 1 == end) *to++ = *at;
        else if (strchr(letters, *++at)) *to++ = controls[strchr(letters, *at) - letters];
        else if (*at != 'u' || sscanf(at + 1, "%4x", &code) != 1) *to++ = *at;
        else *to++ = (char)code, at += 4; /* kalinv writes only control characters so. */
    }
    *to = '\0';
    return text;
}

/* Returns the value of a member of the object at `at`, or NULL. */
static inline const char *kalinv_member_(const char *at, const char *name) {
    if (at == NULL || *(at = kalinv_skip_space_(at)) != '{') return NULL;
    while (*at == '{' || *at == ',') {
        char *key;
        int found;
        if (*(at = kalinv_skip_space_(at + 1)) != '"') break;
        key = kalinv_unquote_(at);
        found = strcmp(key, name) == 0;
        free(key);
        if (*(at = kalinv_skip_value_(at)) != ':') break;
        if (found) return kalinv_skip_space_(at + 1);
        at = kalinv_skip_value_(at + 1);
    }
    return NULL;
}

/* strtod and printf follow the locale, which may have a decimal comma. */
static inline void kalinv_replace_(char *text, char from, char to) {
    char *found = strchr(text, from);
    if (found) *found = to;
}

static inline double kalinv_parse_(const char *at) {
    char digits[64] = "";
    sscanf(at, " %63[-+.eE0-9]", digits);
    kalinv_replace_(digits, '.', *localeconv()->decimal_point);
    return strtod(digits, NULL);
}

/* ---- Writing JSON ---- */

static inline void kalinv_write_text_(FILE *file, const char *text) {
    fputc('"', file);
    for (; *text; text++) {
        unsigned char byte = (unsigned char)*text;
        if (byte < ' ' || byte == '"' || byte == '\\') fprintf(file, "\\u%04x", byte);
        else fputc(byte, file);
    }
    fputc('"', file);
}

static inline void kalinv_write_number_(FILE *file, double value) {
    char digits[32];
    snprintf(digits, sizeof digits, "%.16e", value);
    kalinv_replace_(digits, *localeconv()->decimal_point, '.');
    /* Read from the text, since -ffast-math assumes that isnan and isinf are false. */
    if (strstr(digits, "nan")) fputs("NaN", file);
    else if (strstr(digits, "inf")) fputs(digits[0] == '-' ? "-Infinity" : "Infinity", file);
    else fputs(digits, file);
}

static inline void kalinv_begin_(kalinv_run *run, const char *opening) {
    if (run->answer) fclose(run->answer);
    run->answer = fopen(KALINV_PARTIAL_, "w");
    kalinv_require_(run->answer != NULL, "create " KALINV_PARTIAL_);
    fputs(opening, run->answer);
}

static inline void kalinv_end_(kalinv_run *run, const char *closing) {
    fputs(closing, run->answer);
    kalinv_require_(!ferror(run->answer) && fclose(run->answer) == 0, "write " KALINV_PARTIAL_);
    kalinv_require_(rename(KALINV_PARTIAL_, "output.json") == 0, "write output.json");
    free(run->request);
    free(run->previous_attempt);
    free(run->experiment);
    free(run);
}

/* ---- The interface ---- */

/* Reads the request. The working directory must be the run's folder here and when answering. */
static inline kalinv_run *kalinv_open(void) {
    kalinv_run *run = (kalinv_run *)calloc(1, sizeof *run);
    FILE *file = fopen("input.json", "rb");
    const char *previous, *experiment;
    long size;
    kalinv_require_(file != NULL, "open input.json (run this model with kalinv check CONFIG)");
    kalinv_require_(run != NULL && fseek(file, 0, SEEK_END) == 0, "read input.json");
    size = ftell(file);
    rewind(file);
    run->request = size < 0 ? NULL : (char *)calloc((size_t)size + 1, 1);
    kalinv_require_(run->request && fread(run->request, 1, (size_t)size, file) == (size_t)size,
                    "read input.json");
    fclose(file);
    previous = kalinv_member_(run->request, "previous_attempt");
    if (previous && *previous == '"') run->previous_attempt = kalinv_unquote_(previous);
    experiment = kalinv_member_(run->request, "experiment");
    if (experiment && *experiment == '"') run->experiment = kalinv_unquote_(experiment);
    return run;
}

/* Fails the run with a message in the manner of printf, and ends the program. */
static inline void kalinv_fail(kalinv_run *run, const char *format, ...) {
    char message[1024];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    kalinv_begin_(run, "{\"error\":");
    kalinv_write_text_(run->answer, message);
    kalinv_end_(run, "}\n");
    exit(EXIT_SUCCESS);
}

static inline const char *kalinv_parameter_(kalinv_run *run, const char *name) {
    const char *at = kalinv_member_(kalinv_member_(run->request, "parameters"), name);
    if (at == NULL) kalinv_fail(run, "the config has no parameter `%s`", name);
    return at;
}

/* The number of values of a parameter: 1 for a scalar. */
static inline size_t kalinv_size(kalinv_run *run, const char *name) {
    const char *at = kalinv_parameter_(run, name);
    size_t size = 0;
    if (*at != '[') return 1;
    if (*kalinv_skip_space_(at + 1) == ']') return 0;
    for (; *at == '[' || *at == ','; size++) at = kalinv_skip_value_(at + 1);
    return size;
}

/* Fills `values` with a parameter, which must have `size` values. */
static inline void kalinv_vector(kalinv_run *run, const char *name, double *values, size_t size) {
    const char *at = kalinv_parameter_(run, name);
    size_t given = kalinv_size(run, name), i;
    if (given != size)
        kalinv_fail(run, "`%s` has size %zu in the config and %zu in the model", name, given, size);
    if (*at == '[') at++;
    for (i = 0; i < size; i++, at = kalinv_skip_value_(at) + 1) values[i] = kalinv_parse_(at);
}

/* The value of a scalar parameter. */
static inline double kalinv_number(kalinv_run *run, const char *name) {
    double value = 0;
    kalinv_vector(run, name, &value, 1);
    return value;
}

/* Below 2^31, and the same on a retry or a resume. */
static inline long kalinv_seed(const kalinv_run *run) {
    const char *at = kalinv_member_(run->request, "seed");
    return at ? strtol(at, NULL, 10) : 0;
}

/* "high" or "low". */
static inline const char *kalinv_fidelity(const kalinv_run *run) {
    const char *at = kalinv_member_(run->request, "fidelity");
    return at && strncmp(at, "\"low\"", 5) == 0 ? "low" : "high";
}

/* The name of the run's experiment, or "". */
static inline const char *kalinv_experiment(const kalinv_run *run) {
    return run->experiment ? run->experiment : "";
}

/* The folder of the failed or interrupted attempt before this one, or NULL. */
static inline const char *kalinv_previous_attempt(const kalinv_run *run) {
    return run->previous_attempt;
}

/* Adds an output of `size` values. */
static inline void kalinv_output(kalinv_run *run, const char *name, const double *values,
                                 size_t size) {
    size_t i;
    if (run->answer) fputc(',', run->answer);
    else kalinv_begin_(run, "{\"outputs\":{");
    kalinv_write_text_(run->answer, name);
    fputs(":[", run->answer);
    for (i = 0; i < size; i++) {
        if (i > 0) fputc(',', run->answer);
        kalinv_write_number_(run->answer, values[i]);
    }
    fputc(']', run->answer);
}

/* Hands the outputs to kalinv, and frees `run`. */
static inline void kalinv_finish(kalinv_run *run) {
    if (run->answer == NULL) kalinv_begin_(run, "{\"outputs\":{");
    kalinv_end_(run, "}}\n");
}

#endif
