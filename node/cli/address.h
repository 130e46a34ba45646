/* address.h: checks the hosts, ports and node names that users type. */
#pragma once

#include "node/node.h"

#define ADDRESS_LOOPBACK "127.0.0.1"
#define ADDRESS_DEFAULT_PORT "6379"
#define ADDRESS_MAX_PORT 65535

/* Writes HOST:PORT, putting an IPv6 address in brackets if it has none. */
int address_join(const char *host, uint32_t port, char address[LIMIT_ADDRESS_BYTES + 1], struct err *err);
/* Whether all that a valid address resolves to is on this machine only. Blocks. */
int address_is_loopback(const char *address, bool *loopback, struct err *err);
int address_read_name(struct slice text, char name[LIMIT_NAME_BYTES + 1], struct err *err);
/* Reads HOST:PORT. */
int address_read(struct slice text, char address[LIMIT_ADDRESS_BYTES + 1], struct err *err);
/* Reads NAME=HOST:PORT,... into the founders of `options`. */
int address_read_founders(const char *list, struct node_options *options, struct err *err);
