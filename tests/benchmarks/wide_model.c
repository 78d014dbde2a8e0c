/* A nonlinear model with many outputs, for scaling.py: wide_model OUTPUTS json|npy.
 *
 * Output i is x[i] + 0.3 x[i + 1]², with the indices wrapping around the vector parameter x. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { MOST_PARAMETERS = 1000, NPY_HEADER = 118 };

int main(int argc, char **argv) {
    static double x[MOST_PARAMETERS], y[MOST_PARAMETERS];
    static char text[32 * MOST_PARAMETERS];
    if (argc != 3 || !fgets(text, sizeof text, stdin)) return 1;
    long outputs = atol(argv[1]), n = 0;
    char *next = strchr(text, '[');
    while (next && *next != ']' && n < MOST_PARAMETERS) x[n++] = strtod(next + 1, &next);
    if (n == 0 || outputs % n != 0) return 1;

    /* One period is formatted and then repeated, so that the model costs next to nothing. */
    int length = 0;
    for (long i = 0; i < n; i++) {
        y[i] = x[i] + 0.3 * x[(i + 1) % n] * x[(i + 1) % n];
        length += sprintf(text + length, ",%.17g", y[i]);
    }
    if (strcmp(argv[2], "json") == 0) {
        printf("{\"outputs\": {\"y\": [%s", text + 1);
        for (long i = n; i < outputs; i += n) fwrite(text, 1, length, stdout);
        puts("]}}");
        return 0;
    }
    FILE *file = fopen("y.npy", "wb");
    if (!file) return 1;
    sprintf(text, "{'descr': '<f8', 'fortran_order': False, 'shape': (%ld,)}", outputs);
    fprintf(file, "\x93NUMPY\1%c%c%c%-*s\n", 0, NPY_HEADER, 0, NPY_HEADER - 1, text);
    for (long i = 0; i < outputs; i += n) fwrite(y, sizeof *y, n, file);
    puts("{\"outputs\": {\"y\": \"y.npy\"}}");
    return fclose(file) != 0;
}
