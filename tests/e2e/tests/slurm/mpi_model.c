/* The linear model of site.rs on any number of MPI ranks, each of which computes some of its rows.
 *
 * Each rank describes itself in `rank-N`. With SAVE set, it waits for TERM in place of answering,
 * and that many seconds later all ranks save `restart` together. */
#define _GNU_SOURCE
#include <mpi.h>
#include <sched.h>
#include <signal.h>
#include <unistd.h>

#include "kalinv.h"

static volatile sig_atomic_t told_to_stop;

static void note_stop(int number) { told_to_stop = number; }

static const char *variable(const char *name) { return getenv(name) ? getenv(name) : "-"; }

static void describe(int rank, int ranks) {
    char name[32];
    cpu_set_t cores;
    FILE *file;

    sched_getaffinity(0, sizeof cores, &cores);
    snprintf(name, sizeof name, "rank-%d", rank);
    file = fopen(name, "w");
    fprintf(file, "%d %d %s\n", ranks, CPU_COUNT(&cores), variable("SLURMD_NODENAME"));
    fclose(file);
}

static void save_when_told(int rank, int seconds) {
    int tenths;

    while (!told_to_stop) usleep(20000);
    for (tenths = 0; tenths < 10 * seconds; tenths++) usleep(100000);
    MPI_Barrier(MPI_COMM_WORLD);
    if (rank == 0) fclose(fopen("restart", "w"));
}

int main(int count, char **words) {
    double theta[2], own[3] = {0, 0, 0}, y[3];
    int rank, ranks, row;
    kalinv_run *run;

    signal(SIGTERM, note_stop);
    MPI_Init(&count, &words);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);
    describe(rank, ranks);
    if (getenv("SAVE")) {
        save_when_told(rank, atoi(getenv("SAVE")));
        return MPI_Finalize();
    }

    run = kalinv_open();
    kalinv_vector(run, "theta", theta, 2);
    for (row = rank; row < 3; row += ranks)
        own[row] = (2 * row + 1) * theta[0] + (2 * row + 2) * theta[1];
    MPI_Reduce(own, y, 3, MPI_DOUBLE, MPI_SUM, 0, MPI_COMM_WORLD);
    if (rank == 0) {
        kalinv_output(run, "y", y, 3);
        kalinv_finish(run);
    }
    return MPI_Finalize();
}
