/* line.h: a subcommand's connection to a server, as bytes. These calls block. */
#pragma once

#include "base/buf.h"
#include "node/cli/target.h"

struct line;

/* Each call fails once the server has done nothing for `timeout_ms`. ERR_IO: there is no connection; for
 * other codes see tls_shake(). */
int line_open(const struct target *target, uint32_t timeout_ms, struct line **line, struct err *err);
void line_close(struct line *line);
/* Sends from the front of `*out`, and appends what arrives to `in`, until either has made headway. */
int line_exchange(struct line *line, struct slice *out, struct buf *in, struct err *err);

/* For timeouts. It never goes back. */
uint64_t line_now_ms(void);
void line_pause(uint32_t ms);
