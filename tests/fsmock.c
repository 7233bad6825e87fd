// Preloaded, makes a local disk fail as a cluster's can. Variables choose how:
//
//   ONLY=text      Only files with this in their path fail. Writes fail only in *.partial.
//   NOFALLOC       fallocate is not supported, as on older Lustre and on ZFS.
//   FULL_AT=n      Writes past byte n fail with ENOSPC.
//   FREE_AT=n      Writes that start at byte n or later succeed again.
//   LATE=calls     They seem to succeed instead, as on NFS. Those of "fsync" and "close" that are
//                  named then report EDQUOT.
//   COMPRESS       Zeros take no space, as on ZFS, so that none can be reserved.
//   NOLOCK=errno   Locks fail.
//   BAD_READ=n     The process's read number n of the file fails with EIO.
//   BAD_STAT       Asking for the file's status fails with ESTALE.
//   LOG=path       Syncs and renames are listed there.
//   TERM_IN_METIS  SIGTERM arrives when srand is called, which METIS does as it starts.
//   HOLD_STEP=n    Having printed n steps, the process waits for as long as the file "hold" exists.
//   HOLD_RENAME=n  It waits likewise before its rename number n of the file.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

#define REAL(name) ((__typeof__(name) *)dlsym(RTLD_NEXT, #name))
#define DESCRIPTORS 4096

static char has_lost_writes[DESCRIPTORS];

static int fail(int code) {
    errno = code;
    return -1;
}

static const char *path_of(int fd) {
    static __thread char path[PATH_MAX];
    char link[32];
    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    ssize_t length = readlink(link, path, sizeof path - 1);
    path[length < 0 ? 0 : length] = 0;
    return path;
}

static int is_chosen(const char *path) { return getenv("ONLY") && strstr(path, getenv("ONLY")); }

static int is_staged(int fd) {
    const char *path = path_of(fd), *suffix = strrchr(path, '.');
    return is_chosen(path) && suffix && !strcmp(suffix, ".partial");
}

static void note(const char *call, const char *path) {
    FILE *log = getenv("LOG") ? fopen(getenv("LOG"), "a") : NULL;
    if (log) {
        fprintf(log, "%s %s\n", call, path);
        fclose(log);
    }
}

static void hold(const char *variable, int count) {
    if (getenv(variable) && count == atoi(getenv(variable)))
        while (!access("hold", F_OK)) usleep(1000);
}

// The disk takes what fits, and refuses the next write.
ssize_t pwrite(int fd, const void *data, size_t size, off_t offset) {
    const char *bytes = data, *full_at = getenv("FULL_AT");
    if (!full_at || !size || offset + (off_t)size <= atol(full_at) || !is_staged(fd))
        return REAL(pwrite)(fd, data, size, offset);
    if (getenv("FREE_AT") && offset >= atol(getenv("FREE_AT")))
        return REAL(pwrite)(fd, data, size, offset);
    if (getenv("COMPRESS") && !bytes[0] && !memcmp(bytes, bytes + 1, size - 1))
        return REAL(pwrite)(fd, data, size, offset);
    if (offset < atol(full_at)) return REAL(pwrite)(fd, data, atol(full_at) - offset, offset);
    if (!getenv("LATE")) return fail(ENOSPC);
    has_lost_writes[fd % DESCRIPTORS] = 1;
    return size;
}

ssize_t pwrite64(int fd, const void *data, size_t size, off_t offset) {
    return pwrite(fd, data, size, offset);
}

ssize_t pwritev(int fd, const struct iovec *pieces, int count, off_t offset) {
    ssize_t total = 0;
    for (int i = 0; i < count; i++) {
        ssize_t written = pwrite(fd, pieces[i].iov_base, pieces[i].iov_len, offset + total);
        if (written < 0) return total ? total : written;
        total += written;
        if ((size_t)written < pieces[i].iov_len) break;
    }
    return total;
}

ssize_t writev(int fd, const struct iovec *pieces, int count) {
    if (!is_staged(fd)) return REAL(writev)(fd, pieces, count);
    ssize_t written = pwritev(fd, pieces, count, lseek(fd, 0, SEEK_CUR));
    if (written > 0) lseek(fd, written, SEEK_CUR);
    return written;
}

ssize_t write(int fd, const void *data, size_t size) {
    static int steps;
    ssize_t written = writev(fd, &(struct iovec){(void *)data, size}, 1);
    if (fd == STDOUT_FILENO && size >= 3 && !memcmp((const char *)data + size - 3, " s\n", 3))
        hold("HOLD_STEP", ++steps);
    return written;
}

static int reports_loss(const char *call, int fd) {
    return fd >= 0 && has_lost_writes[fd % DESCRIPTORS] && strstr(getenv("LATE"), call);
}

int fsync(int fd) {
    note("fsync", path_of(fd));
    return reports_loss("fsync", fd) ? fail(EDQUOT) : REAL(fsync)(fd);
}

int close(int fd) {
    int lost = reports_loss("close", fd);
    if (fd >= 0) has_lost_writes[fd % DESCRIPTORS] = 0;
    int result = REAL(close)(fd);
    return lost ? fail(EDQUOT) : result;
}

int rename(const char *from, const char *to) {
    static int renames;
    if (is_chosen(from)) hold("HOLD_RENAME", ++renames);
    note("rename", from);
    return REAL(rename)(from, to);
}

int fallocate(int fd, int mode, off_t offset, off_t size) {
    return getenv("NOFALLOC") ? fail(EOPNOTSUPP) : REAL(fallocate)(fd, mode, offset, size);
}

int flock(int fd, int operation) {
    return getenv("NOLOCK") ? fail(atoi(getenv("NOLOCK"))) : REAL(flock)(fd, operation);
}

int fcntl(int fd, int command, ...) {
    va_list rest;
    va_start(rest, command);
    void *argument = va_arg(rest, void *);
    va_end(rest);
    if (getenv("NOLOCK") && (command == F_SETLK || command == F_SETLKW) && is_chosen(path_of(fd)))
        return fail(atoi(getenv("NOLOCK")));
    return REAL(fcntl)(fd, command, argument);
}

static int read_fails(int fd) {
    static int reads;
    return getenv("BAD_READ") && is_chosen(path_of(fd)) && ++reads == atoi(getenv("BAD_READ"));
}

ssize_t read(int fd, void *data, size_t size) {
    return read_fails(fd) ? fail(EIO) : REAL(read)(fd, data, size);
}

ssize_t pread(int fd, void *data, size_t size, off_t offset) {
    return read_fails(fd) ? fail(EIO) : REAL(pread)(fd, data, size, offset);
}

ssize_t pread64(int fd, void *data, size_t size, off_t offset) {
    return pread(fd, data, size, offset);
}

int statx(int folder, const char *path, int flags, unsigned mask, struct statx *status) {
    // Rust asks with no path to learn whether this call exists.
    const char *volatile given = path;
    if (getenv("BAD_STAT") && given && is_chosen(given)) return fail(ESTALE);
    return REAL(statx)(folder, path, flags, mask, status);
}

void srand(unsigned seed) {
    if (getenv("TERM_IN_METIS")) kill(getpid(), SIGTERM);
    REAL(srand)(seed);
}
