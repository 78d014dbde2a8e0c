/* A model that does nothing, for orchestration.py.
 *
 * With two arguments it answers Dakota or ERT in the file that the second names; otherwise it
 * answers kalinv on standard output. With SLEEP_MS it sleeps, and appends its start and end to
 * TIMES. */
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

int main(int argc, char **argv) {
    double start = now();
    const char *pause = getenv("SLEEP_MS");
    if (pause) {
        long ms = atol(pause);
        nanosleep(&(struct timespec){ms / 1000, ms % 1000 * 1000000}, NULL);
        FILE *times = fopen(getenv("TIMES"), "a");
        if (!times) return 1;
        fprintf(times, "%.6f %.6f\n", start, now());
    }
    FILE *answer = argc == 3 ? fopen(argv[2], "w") : stdout;
    if (!answer) return 1;
    fprintf(answer, argc == 3 ? "%d\n" : "{\"outputs\": {\"y\": %d}}\n", (int)getpid());
    return 0;
}
