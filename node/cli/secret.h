/* secret.h: the file with a cluster's secret: 32 random bytes as 64 hexadecimal digits. */
#pragma once

#include "replication/peers.h"

/* Durable, and with mode 0600. It never replaces a file. */
int secret_create(const char *path, struct err *err);
/* Takes what editors and shells make of the file too: white space, either case, a byte-order mark, UTF-16. */
int secret_read(const char *path, uint8_t secret[PEERS_SECRET_BYTES], struct err *err);
