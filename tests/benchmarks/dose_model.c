/* The concentration after an oral dose, over a background, for noise.py: dose_model TIMES [npy].
 *
 * It answers one request a line. The vector x is the dose over the volume, the rate of elimination,
 * how much faster absorption is, and the background. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { PARAMETERS = 4, NPY_HEADER = 118 };

static double concentration(const double *x, double time) {
    return x[0] * exp(-x[1] * time) * -expm1(-x[2] * time) + x[3];
}

static int write_npy(const double *x, long times) {
    char header[NPY_HEADER];
    FILE *file = fopen("y.npy", "wb");
    if (!file) return 1;
    sprintf(header, "{'descr': '<f8', 'fortran_order': False, 'shape': (%ld,)}", times);
    fprintf(file, "\x93NUMPY\1%c%c%c%-*s\n", 0, NPY_HEADER, 0, NPY_HEADER - 1, header);
    for (long i = 0; i < times; i++) {
        double y = concentration(x, 24.0 * i / times);
        fwrite(&y, sizeof y, 1, file);
    }
    puts("{\"outputs\": {\"y\": \"y.npy\"}}");
    return fclose(file) != 0;
}

int main(int argc, char **argv) {
    static char request[1 << 14];
    if (argc < 2) return 1;
    long times = atol(argv[1]);
    while (fgets(request, sizeof request, stdin)) {
        double x[PARAMETERS];
        char *next = strchr(request, '[');
        if (!next) return 1;
        for (int i = 0; i < PARAMETERS; i++) x[i] = strtod(next + 1, &next);
        if (argc > 2) return write_npy(x, times);
        fputs("{\"outputs\": {\"y\": ", stdout);
        for (long i = 0; i < times; i++)
            printf("%c%.17g", i ? ',' : '[', concentration(x, 24.0 * i / times));
        puts("]}}");
        fflush(stdout);
    }
    return 0;
}
