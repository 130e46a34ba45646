/* world.h: base/io.h for many machines in one thread. The same seed and calls give the same run.
 *
 *     struct world *world = world_new(1);
 *     struct machine *machine = world_add_machine(world, "n1");
 *     struct io *io = machine_boot(machine, NULL, NULL);
 *     ... open modules on `io` ...
 *     world_run(world, 100);
 *     machine_crash(machine, CRASH_POWER);
 *     ... free the modules, boot again ...
 *
 * Time passes only inside world_run() and its kin. Each job runs on a stack of its own, and waits at every
 * disk call while other jobs and the loop go on. Disk calls from outside a job take no time. */
#pragma once

#include "base/io.h"

#include <stdio.h>

struct world;
struct machine;

struct world *world_new(uint64_t seed);
/* Kills the processes that still run. Modules that hold an io must be freed by then, or in `on_halt`. */
void world_free(struct world *world);

/* Each delay is drawn from up to its bound. Now and then one is `outlier_factor` times as long. */
struct world_options {
    uint32_t network_us, disk_us, flush_us;
    uint32_t outlier_one_in, outlier_factor; /* 0: never. */
    size_t socket_bytes;                     /* What a stream takes before writes queue. */
    uint32_t split_one_in;                   /* How often bytes that arrive come in two pieces. 0: never. */
};
/* Borrowed; change it at any time. It starts with a fast network, flushes of up to 2 ms and no outliers. */
struct world_options *world_options(struct world *world);

/* Running. None of these may be called from a callback. */

void world_run(struct world *world, uint64_t ms);
/* Asks `done` first, and after every event. False if `limit_ms` passed without it. */
bool world_run_until(struct world *world, bool (*done)(void *ctx), void *ctx, uint64_t limit_ms);
/* True time, which starts at 0. */
uint64_t world_now_us(const struct world *world);
/* From 0 to `bound` - 1. */
uint64_t world_random(struct world *world, uint64_t bound);

/* Machines. Each has a disk, two clocks and at most one process. */

/* Dialling "HOST:PORT" reaches the machine of that name. Listening looks only at the port. */
struct machine *world_add_machine(struct world *world, const char *host);
const char *machine_host(const struct machine *machine);

/* The place to free the modules. It never runs inside one of the io's callbacks, and may not boot. */
typedef void machine_halt_fn(void *ctx);
/* Starts a process, with no callbacks yet; none may be running. The io lasts until the next boot. */
struct io *machine_boot(struct machine *machine, machine_halt_fn *on_halt, void *ctx);
bool machine_running(const struct machine *machine);
/* Of the last process: what it gave to io->stop(), or MACHINE_CRASHED. */
int machine_exit_status(const struct machine *machine);
#define MACHINE_CRASHED (-1)

enum crash {
    CRASH_KILL,        /* The process dies. What it wrote stays, still not durable; its streams close. */
    CRASH_POWER,       /* Writes and names that were not durable are lost, torn or kept, in any mix. */
    CRASH_POWER_CLEAN, /* Exactly those are lost, all of them. */
};
/* Halts the io, and calls `on_halt`. Jobs under way run to their end with every disk call failing, as do all
 * later disk calls on that io. With no process running, a power cut still hits the disk. */
void machine_crash(struct machine *machine, enum crash crash);
/* Crashes during the `nth` call from now (1 is the next; 0 cancels) that changes or flushes the disk. That
 * call fails, having had all, part or none of its effect. If it comes from outside a job, as in start-up,
 * machine_running() is false at once, and the halt follows in the next machine_crash() or world_run(). */
void machine_crash_at(struct machine *machine, uint64_t nth, enum crash crash);
/* Halts the io as io->stop(status) does: running jobs finish, and the disk calls go on working. */
void machine_stop(struct machine *machine, int status);
/* Like SIGSTOP: no callback and no job advances, but the clocks do. Ends with the process. */
void machine_pause(struct machine *machine, bool paused);
/* From now on both clocks gain so many millionths. */
void machine_set_drift(struct machine *machine, int32_t ppm);
void machine_jump_wall(struct machine *machine, int64_t by_ms);
int64_t machine_wall_ms(const struct machine *machine);

/* Disks. Faults last across boots. */

struct disk_counters {
    uint64_t changes; /* The calls that machine_crash_at() counts. */
    uint64_t flushes, bytes_read, bytes_written;
    uint64_t used_bytes, open_files;
};
struct disk_counters disk_counters(const struct machine *machine);

#define DISK_UNLIMITED (UINT64_C(1) << 40)
/* Resizes the disk so that this much is free now. */
void disk_set_free(struct machine *machine, uint64_t bytes);
/* While set, no flush in a job returns. */
void disk_hang(struct machine *machine, bool hanging);
/* Fails the `nth` flush from now (0 cancels). As on Linux, the writes that it covered can still be read, but
 * no later flush makes them durable. */
void disk_fail_flush(struct machine *machine, uint64_t nth);
/* Removes every file, durably. No process may be running. */
void disk_wipe(struct machine *machine);

/* These reach the files from outside, and their changes are durable at once. */

size_t disk_file_count(const struct machine *machine);
/* In alphabetical order. Borrowed until the disk next changes. */
const char *disk_file_name(const struct machine *machine, size_t index);
/* Borrowed likewise. Empty if there is no such file. */
struct slice disk_file(const struct machine *machine, const char *name);
/* Creates or replaces the file. */
void disk_put_file(struct machine *machine, const char *name, struct slice contents);
void disk_remove_file(struct machine *machine, const char *name);
/* Flips one bit of that byte, which must exist. */
void disk_flip_bit(struct machine *machine, const char *name, uint64_t offset);

/* The network. */

/* While cut, nothing gets from `from` to `to`: bytes wait, as TCP would resend them, and dials in either
 * direction hang. The other direction is cut by a call of its own. */
void network_cut(struct machine *from, struct machine *to, bool cut);
/* Cuts or mends both directions. */
void network_partition(struct machine *a, struct machine *b, bool cut);
/* Adds this to every delay from `from` to `to`. */
void network_delay(struct machine *from, struct machine *to, uint32_t extra_us);
/* Breaks every stream between the two, and loses what is on its way. */
void network_reset(struct machine *a, struct machine *b);
/* Ends every cut and extra delay. */
void network_heal(struct world *world);
/* Shows `tap` all that any stream sends from now on, and lets it change the bytes. NULL ends that. */
typedef void network_tap_fn(void *ctx, struct machine *from, struct machine *to, char *bytes, size_t len);
void network_tap(struct world *world, network_tap_fn *tap, void *ctx);

/* What happened. */

/* Adds a line to the trace, which also has every log line and crash, each with its time. */
__attribute__((format(printf, 2, 3))) void world_note(struct world *world, const char *format, ...);
/* NUL-terminated. Borrowed until the next line. */
const char *world_trace(const struct world *world);
/* From now on, also prints each line, and each mark that is reached. NULL ends that. */
void world_echo(struct world *world, FILE *out);
/* How many lines of the trace contain `text`. */
size_t world_logged(const struct world *world, const char *text);
/* How often a REACHED() with exactly this text has run. */
uint64_t world_reached(const struct world *world, const char *mark);
/* The text of every REACHED() in the program, by index. */
size_t world_mark_count(void);
const char *world_mark(size_t index);
/* Of every event's time, and every byte sent, stored or logged so far. */
uint64_t world_digest(const struct world *world);
