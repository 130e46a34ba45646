/* trace.c: the record of a run: its lines, its marks and its digest. */
#include "tests/world/state.h"

#include <inttypes.h>
#include <stdarg.h>
#include <xxhash.h>

/* The linker defines these if the program has any mark. */
extern const char *const __start_redoubt_marks[] __attribute__((weak));
extern const char *const __stop_redoubt_marks[] __attribute__((weak));

#define TIME_FORMAT "%4" PRIu64 ".%06" PRIu64 " "
#define TIME_OF(world) (world)->now_us / 1000000, (world)->now_us % 1000000

void trace_digest(struct world *world, struct slice bytes) {
    world->digest = XXH3_64bits_withSeed(bytes.data, bytes.len, world->digest);
}

uint64_t world_digest(const struct world *world) {
    return world->digest;
}

void world_note(struct world *world, const char *format, ...) {
    char text[2048];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    size_t start = world->trace.len;
    buf_printf(&world->trace, TIME_FORMAT "%s\n", TIME_OF(world), text);
    trace_digest(world, slice_of(text));
    if (world->echo != NULL) fputs(world->trace.data + start, world->echo);
}

const char *world_trace(const struct world *world) {
    return world->trace.len > 0 ? world->trace.data : "";
}

void world_echo(struct world *world, FILE *out) {
    world->echo = out;
}

size_t world_logged(const struct world *world, const char *text) {
    size_t count = 0;
    for (const char *at = strstr(world_trace(world), text); at != NULL && *at != 0; count++) {
        at = strstr(strchr(at, '\n') + 1, text);
    }
    return count;
}

uint64_t world_reached(const struct world *world, const char *mark) {
    uint64_t count = 0;
    for (size_t i = 0; i < world->marks.count; i++) {
        if (strcmp(world->marks.items[i].text, mark) == 0) count += world->marks.items[i].count;
    }
    return count;
}

size_t world_mark_count(void) {
    return ((uintptr_t)__stop_redoubt_marks - (uintptr_t)__start_redoubt_marks) / sizeof(const char *);
}

const char *world_mark(size_t index) {
    return __start_redoubt_marks[index];
}

static void reached(struct io *io, const char *mark) {
    struct process *process = process_of(io);
    struct world *world = process->world;
    if (process_crashed(process)) return;
    if (world->echo != NULL) {
        fprintf(world->echo, TIME_FORMAT "%s mark: %s\n", TIME_OF(world), process->machine->host, mark);
    }
    size_t index = 0;
    while (index < world->marks.count && world->marks.items[index].text != mark) index++;
    if (index == world->marks.count) *VEC_PUSH(&world->marks) = (struct mark_count){mark, 0};
    world->marks.items[index].count++;
}

static void log_to_trace(struct io *io, enum log_level level, const char *line) {
    static const char *const levels[] = {
        [LOG_LEVEL_INFO] = "info", [LOG_LEVEL_WARNING] = "warning", [LOG_LEVEL_ERROR] = "error"};
    struct process *process = process_of(io);
    if (process_crashed(process)) return;
    world_note(process->world, "%s %s: %s", process->machine->host, levels[level], line);
}

void trace_attach(struct io *io) {
    io->log = log_to_trace;
    io->reached = reached;
}
