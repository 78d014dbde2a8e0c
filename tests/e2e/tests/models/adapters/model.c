/* The model that ../adapters.rs describes. */
#include "kalinv.h"

int main(void) {
    kalinv_run *run = kalinv_open();
    const char *previous = kalinv_previous_attempt(run);
    double y[3], request[3], *awkward;
    size_t size = kalinv_size(run, "awkward");
    int mode = (int)kalinv_number(run, "mode");

    y[0] = kalinv_number(run, "a");
    kalinv_vector(run, "v", y + 1, 2);
    if (mode == 2) y[1] = -strtod("inf", NULL), y[2] = strtod("nan", NULL);
    if (mode == 3) kalinv_number(run, "absent");
    kalinv_output(run, "y", y, 3);
    if (mode == 1) kalinv_fail(run, "%s", previous ? previous : "no \"luck\" \\ 100% é");

    awkward = (double *)malloc(size * sizeof *awkward);
    kalinv_vector(run, "awkward", awkward, size);
    kalinv_output(run, "awkward", awkward, size);
    free(awkward);
    request[0] = (double)kalinv_seed(run);
    request[1] = strcmp(kalinv_fidelity(run), "low") == 0;
    request[2] = strcmp(kalinv_experiment(run), "hot") == 0;
    kalinv_output(run, "request", request, 3);
    kalinv_finish(run);
    return 0;
}
