/* io_real.h: io.h on the operating system, with libuv.
 *
 * The order of calls is open, (modules open), run, (modules are freed), close. A program that never runs the
 * loop, or whose start-up fails, calls halt in place of run. All of them belong to one thread, the loop. */
#pragma once

#include "base/io.h"

struct io_real_options {
    /* The data directory. It is made, with its parents, unless `read_only`. NULL for a program with none. */
    const char *dir;
    /* Nothing in the directory changes: every call that would change it fails. */
    bool read_only;
};

typedef void io_signal_fn(void *ctx, int signal);

/* Locks the directory until io_real_close(), and fails if another process has it; read-only users share it
 * among themselves. Also raises the process's descriptor limit, and ignores SIGPIPE and SIGXFSZ. Threads
 * start with the first job. */
int io_real_open(const struct io_real_options *options, struct io **io, struct err *err);
/* Connections accepted on IO_CLIENTS speak TLS from now on, unseen by their owners. The files are PEM. */
int io_real_serve_tls(struct io *io, const char *cert_path, const char *key_path, struct err *err);
/* Reads those files again, on a worker, for the connections to come. If they are bad, nothing changes. The
 * outcome is logged. */
void io_real_reload_tls(struct io *io);
/* In place of io_real_serve_tls(): dials on IO_CLIENTS speak TLS. See tls_context_for_client() and
 * tls_connect() for the arguments. */
int io_real_dial_tls(struct io *io, const char *ca_path, bool trusts_loopback, struct err *err);
/* From now on `signal` calls `on_signal` on the loop. Once for each signal. */
void io_real_on_signal(struct io *io, int signal, io_signal_fn *on_signal, void *ctx);
/* Runs the loop until io->stop(), halts, and returns the status given there. */
int io_real_run(struct io *io);
/* Closes the listeners, waits for the jobs that are running, and drops the others. No callback comes any
 * more; the disk functions still work. Harmless when repeated. Never from inside a callback. */
void io_real_halt(struct io *io);
/* Halts, closes the streams that are left, and frees the io. Every file must be closed by now. */
void io_real_close(struct io *io);
