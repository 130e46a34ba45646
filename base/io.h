/* io.h: a node's only way to clocks, randomness, disk, network and threads.
 *
 * io_real.h implements it on libuv; tests/world/ simulates it. Everything is called on the loop,
 * except the disk functions, which block: they belong in a job's `run`, or in start-up. No callback runs
 * from inside the call that caused it.
 *
 * A node ends when its io is halted: no job is running then, and no callback comes any more. Modules are
 * freed after that, with whatever jobs they had submitted; they may still close streams and files. */
#pragma once

#include "base/buf.h"
#include "base/err.h"
#include "base/list.h"

#define IO_TICK_MS 10

struct io;
struct io_file;
struct io_stream;

enum io_lane {
    IO_LANE_JOURNAL,    /* One thread, which nothing else delays. */
    IO_LANE_URGENT,     /* A pool, in no order. A client waits for these, so they go before ... */
    IO_LANE_BACKGROUND, /* ... these, which never occupy the whole pool. */
};

/* Embed it in the job's own state. It stays the caller's, and must live until `done` runs. */
struct io_job {
    void (*run)(struct io_job *job);  /* On a worker. */
    void (*done)(struct io_job *job); /* Then on the loop. It may free or resubmit the job. */
    struct list link;                 /* The implementation's. */
};

enum io_network {
    IO_CLIENTS, /* Never get the last file descriptors. */
    IO_PEERS,
};

struct io_stream_events {
    void (*on_open)(void *ctx);                     /* A dial succeeded. */
    void (*on_data)(void *ctx, struct slice bytes); /* Borrowed for the call. */
    void (*on_drain)(void *ctx);                    /* A write that had to queue is out: none is left. */
    /* No more data comes. `why` is NULL when the other end finished sending, and may still read; otherwise
     * the stream is broken, which may also follow a NULL. Either way it stays ours until stream_close(). */
    void (*on_end)(void *ctx, const char *why);
};

/* Must call stream_watch() or stream_close() before it returns. */
typedef void io_accept_fn(void *ctx, struct io_stream *stream);
typedef void io_name_fn(void *ctx, const char *name);

enum log_level {
    LOG_LEVEL_INFO,
    LOG_LEVEL_WARNING,
    LOG_LEVEL_ERROR,
};

struct io_loop_events {
    void (*on_tick)(void *ctx); /* About every IO_TICK_MS. */
    void (*on_turn)(void *ctx); /* After any callbacks have run, before the loop sleeps again. */
};

/* What the process takes of its machine. A figure that the system does not give is 0. */
struct io_usage {
    uint64_t process_id;
    uint64_t resident_bytes, peak_resident_bytes;
    uint64_t private_bytes; /* The resident bytes that no file backs: the heap and the stacks. */
    uint64_t user_cpu_us, system_cpu_us;
    uint64_t certificate_expiry_s; /* Of the one that clients are shown, since 1970. 0 without TLS. */
};

struct io {
    /* Never goes back, never 0, and counts while the machine sleeps. Each call reads the clock. */
    uint64_t (*now_ms)(struct io *io);
    /* The same clock, for measuring. */
    uint64_t (*now_us)(struct io *io);
    /* Since 1970. It may jump. */
    int64_t (*wall_ms)(struct io *io);
    int64_t (*wall_us)(struct io *io);
    /* Fit for keys. */
    void (*random)(struct io *io, void *out, size_t bytes);
    void (*log)(struct io *io, enum log_level level, const char *line);
    struct io_usage (*usage)(struct io *io);
    /* NULL outside the simulator. See REACHED. */
    void (*reached)(struct io *io, const char *mark);

    void (*watch_loop)(struct io *io, const struct io_loop_events *events, void *ctx);
    /* Asks for another turn: the loop polls, but does not sleep. */
    void (*wake)(struct io *io);
    /* Ends the node with this exit status. The io halts once the current callback has returned. */
    void (*stop)(struct io *io, int status);
    void (*submit)(struct io *io, enum io_lane lane, struct io_job *job);

    /* Files lie directly in the data directory. Errors name the file: ERR_NOT_FOUND, ERR_FULL or ERR_IO.
     * Contents are durable after file_sync(); names (creating, renaming, removing) after dir_sync(). An
     * open file stays usable after its name is removed. */
    int (*file_open)(struct io *io, const char *name, bool create, struct io_file **file, struct err *err);
    void (*file_close)(struct io *io, struct io_file *file);
    int (*file_size)(struct io *io, struct io_file *file, uint64_t *bytes, struct err *err);
    /* Appends `bytes` bytes to `out`, or fewer where the file ends. */
    int (*file_read)(struct io *io, struct io_file *file, uint64_t offset, size_t bytes, struct buf *out,
                     struct err *err);
    /* On failure any part may have been written. Overwriting needs no free space. */
    int (*file_write)(struct io *io, struct io_file *file, uint64_t offset, struct slice bytes,
                      struct err *err);
    int (*file_truncate)(struct io *io, struct io_file *file, uint64_t bytes, struct err *err);
    int (*file_sync)(struct io *io, struct io_file *file, struct err *err);
    int (*file_rename)(struct io *io, const char *from, const char *to, struct err *err);
    int (*file_remove)(struct io *io, const char *name, struct err *err);
    int (*dir_sync)(struct io *io, struct err *err);
    /* Flushes the contents of all files at once. Use it only after a yes from dir_can_sync_files(). */
    int (*dir_sync_files)(struct io *io, struct err *err);
    bool (*dir_can_sync_files)(struct io *io);
    int (*dir_list)(struct io *io, io_name_fn *each, void *ctx, struct err *err);
    int (*dir_free_bytes)(struct io *io, uint64_t *bytes, struct err *err);

    /* Addresses are HOST:PORT or [IPV6]:PORT. A listener lasts until the io halts. */
    int (*listen)(struct io *io, enum io_network network, const char *address, io_accept_fn *on_accept,
                  void *ctx, struct err *err);
    /* Resolves the name anew, and ends in on_open or on_end. The caller times it out by closing it. */
    struct io_stream *(*dial)(struct io *io, enum io_network network, const char *address,
                              const struct io_stream_events *events, void *ctx);
    void (*stream_watch)(struct io *io, struct io_stream *stream, const struct io_stream_events *events,
                         void *ctx);
    /* Sends or queues all of `*bytes` and leaves it empty, perhaps with its memory for reuse. */
    void (*stream_write)(struct io *io, struct io_stream *stream, struct buf *bytes);
    /* Bytes written that the system has not yet taken. While above 0, an on_drain or on_end is due. */
    size_t (*stream_queued)(struct io *io, struct io_stream *stream);
    /* While paused, no on_data comes and the sender is slowed down. */
    void (*stream_pause)(struct io *io, struct io_stream *stream, bool paused);
    /* Borrowed until the stream is closed: the other end's address, or with `local` our own. */
    const char *(*stream_address)(struct io *io, struct io_stream *stream, bool local);
    /* Drops what is queued and frees the stream. No event follows. Allowed inside its own callbacks. */
    void (*stream_close)(struct io *io, struct io_stream *stream);
};

/* Marks a rare path, on the loop or in a job. The simulator finds all marks through the linker section,
 * and lists those never reached. */
#define REACHED(io, text)                                                                                    \
    do {                                                                                                     \
        static const char *const mark __attribute__((section("redoubt_marks"), used)) = (text);              \
        if ((io)->reached != NULL) (io)->reached(io, mark);                                                  \
    } while (0)
