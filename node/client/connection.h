/* connection.h: carries a session over a stream: paces its reading, sends its replies, and ends it. */
#pragma once

#include "node/client/session.h"

/* Takes the stream. The connection puts itself on `due` whenever it needs connection_flush(). */
void connection_open(struct server *server, struct list *due, struct io_stream *stream);
/* `link` has been taken from `due`. Only this call ends a connection, so none vanishes under a callback. */
void connection_flush(struct list *link);
/* About once a second. */
void connection_inspect(struct session *session);
void connection_free(struct session *session);
