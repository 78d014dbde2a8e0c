/* Preloaded into kalinv, this kills it at the CRASH_AT-th change that it makes to a file:
 * halfway through a write, and just before or just after any other call. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#define REAL(name) ((__typeof__(name) *)dlsym(RTLD_NEXT, #name))

static atomic_long remaining;

__attribute__((constructor)) static void start(void) {
    remaining = atol(getenv("CRASH_AT"));
    unsetenv("LD_PRELOAD"); /* the models and the watchdog are spared */
}

static int is_due(void) { return --remaining == 0; }

static void die(void) {
    kill(getpid(), SIGKILL);
    for (;;) pause();
}

static int is_file(int fd) {
    struct stat status;
    return fstat(fd, &status) == 0 && S_ISREG(status.st_mode);
}

ssize_t write(int fd, const void *bytes, size_t count) {
    if (is_file(fd) && is_due()) REAL(write)(fd, bytes, count / 2), die();
    return REAL(write)(fd, bytes, count);
}

ssize_t pwrite64(int fd, const void *bytes, size_t count, off64_t offset) {
    if (is_due()) REAL(pwrite64)(fd, bytes, count / 2, offset), die();
    return REAL(pwrite64)(fd, bytes, count, offset);
}

#define AROUND(call) { if (is_due()) die(); int result = call; if (is_due()) die(); return result; }

int rename(const char *from, const char *to) AROUND(REAL(rename)(from, to))
int mkdir(const char *path, mode_t mode) AROUND(REAL(mkdir)(path, mode))
int unlink(const char *path) AROUND(REAL(unlink)(path))
int unlinkat(int folder, const char *path, int flags) AROUND(REAL(unlinkat)(folder, path, flags))
int ftruncate64(int fd, off64_t length) AROUND(REAL(ftruncate64)(fd, length))
int fdatasync(int fd) AROUND(REAL(fdatasync)(fd))
