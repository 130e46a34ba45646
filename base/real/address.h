/* address.h: HOST:PORT and [IPV6]:PORT, as text. */
#pragma once

#include "base/err.h"
#include "base/limits.h"

#define ADDRESS_TEXT_BYTES 56 /* A numeric one, with its NUL. */

struct address {
    char host[LIMIT_ADDRESS_BYTES + 1];
    char port[6];
};

/* ERR_INVALID says what is wrong with the text. */
int address_parse(const char *text, struct address *address, struct err *err);
/* `ip` and `port` are in network byte order. `family` is AF_INET or AF_INET6. */
void address_format(char text[ADDRESS_TEXT_BYTES], int family, const void *ip, uint16_t port);
