/* system.c: the io's calls that need no state, and may therefore be made on any thread. */
#include "base/real/system.h"

#include "base/real/secure.h"

#include <signal.h>
#include <sodium.h>
#include <sys/resource.h>
#include <time.h>
#include <unistd.h>

static int64_t read_clock_us(clockid_t clock) {
    struct timespec now;
    clock_gettime(clock, &now);
    return (int64_t)now.tv_sec * 1000000 + now.tv_nsec / 1000;
}

static uint64_t now_us(struct io *io) {
    (void)io;
    return (uint64_t)read_clock_us(CLOCK_BOOTTIME) + 1000;
}

static uint64_t now_ms(struct io *io) {
    return now_us(io) / 1000;
}

static int64_t wall_us(struct io *io) {
    (void)io;
    return read_clock_us(CLOCK_REALTIME);
}

static int64_t wall_ms(struct io *io) {
    return wall_us(io) / 1000;
}

static void fill_random(struct io *io, void *out, size_t bytes) {
    (void)io;
    randombytes_buf(out, bytes);
}

static void write_log(struct io *io, enum log_level level, const char *line) {
    static const char *const levels[] = {
        [LOG_LEVEL_INFO] = "info", [LOG_LEVEL_WARNING] = "warning", [LOG_LEVEL_ERROR] = "error"};
    int64_t ms = wall_ms(io);
    struct tm utc;
    char stamp[32] = "";
    if (gmtime_r(&(time_t){ms / 1000}, &utc) != NULL) (void)strftime(stamp, sizeof stamp, "%FT%T", &utc);
    (void)fprintf(stderr, "%s.%03dZ %s: %s\n", stamp, (int)(ms % 1000), levels[level], line);
}

static void read_memory(struct io_usage *usage) {
    FILE *file = fopen("/proc/self/statm", "re");
    if (file == NULL) return;
    char line[128], *at = line;
    uint64_t pages[3] = {0}; /* Mapped; resident; resident and backed by a file. */
    if (fgets(line, sizeof line, file) != NULL) {
        for (size_t i = 0; i < 3; i++) pages[i] = strtoull(at, &at, 10);
    }
    (void)fclose(file);
    uint64_t page_bytes = (uint64_t)sysconf(_SC_PAGESIZE);
    usage->resident_bytes = pages[1] * page_bytes;
    usage->private_bytes = (pages[1] - min_u64(pages[1], pages[2])) * page_bytes;
}

static uint64_t microseconds_of(struct timeval time) {
    return (uint64_t)time.tv_sec * 1000000 + (uint64_t)time.tv_usec;
}

static struct io_usage read_usage(struct io *io) {
    struct rusage used = {0};
    getrusage(RUSAGE_SELF, &used);
    struct io_usage usage = {.process_id = (uint64_t)getpid(),
                             .user_cpu_us = microseconds_of(used.ru_utime),
                             .system_cpu_us = microseconds_of(used.ru_stime)};
    read_memory(&usage);
    usage.certificate_expiry_s = secure_expiry_s(real_of(io)->secure);
    usage.peak_resident_bytes = max_u64((uint64_t)used.ru_maxrss * KIB, usage.resident_bytes);
    return usage;
}

static uint64_t raise_descriptor_limit(void) {
    struct rlimit limit = {0};
    getrlimit(RLIMIT_NOFILE, &limit);
    struct rlimit raised = {.rlim_cur = limit.rlim_max, .rlim_max = limit.rlim_max};
    return setrlimit(RLIMIT_NOFILE, &raised) == 0 ? raised.rlim_cur : limit.rlim_cur;
}

int system_init(struct real *real, struct err *err) {
    if (sodium_init() < 0) return err_set(err, ERR_IO, "libsodium finds no source of randomness");
    (void)signal(SIGPIPE, SIG_IGN);
    (void)signal(SIGXFSZ, SIG_IGN);
    real->descriptor_limit = raise_descriptor_limit();
    real->io.now_ms = now_ms;
    real->io.now_us = now_us;
    real->io.usage = read_usage;
    real->io.wall_ms = wall_ms;
    real->io.wall_us = wall_us;
    real->io.random = fill_random;
    real->io.log = write_log;
    return 0;
}
