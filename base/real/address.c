/* address.c: splits and prints network addresses. */
#include "base/real/address.h"

#include <arpa/inet.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>

int address_parse(const char *text, struct address *address, struct err *err) {
    const char *colon = strrchr(text, ':');
    size_t host_len = colon != NULL ? (size_t)(colon - text) : 0;
    bool bracketed = host_len >= 2 && text[0] == '[' && text[host_len - 1] == ']';
    const char *host = bracketed ? text + 1 : text;
    if (bracketed) host_len -= 2;
    if (host_len == 0 || strlen(text) > LIMIT_ADDRESS_BYTES ||
        strcspn(host, bracketed ? "[]/ " : "[]/ :") < host_len) {
        return err_set(err, ERR_INVALID, "an address must be HOST:PORT or [IPV6]:PORT");
    }
    const char *port = colon + 1;
    size_t digits = strspn(port, "0123456789");
    unsigned long number = strtoul(port, NULL, 10);
    if (port[digits] != 0 || digits >= sizeof address->port || number == 0 || number > UINT16_MAX)
        return err_set(err, ERR_INVALID, "a port must be a number from 1 to 65535");
    *address = (struct address){0};
    memcpy(address->host, host, host_len);
    memcpy(address->port, port, digits);
    return 0;
}

void address_format(char text[ADDRESS_TEXT_BYTES], int family, const void *ip, uint16_t port) {
    char host[INET6_ADDRSTRLEN] = "";
    inet_ntop(family, ip, host, sizeof host);
    (void)snprintf(text, ADDRESS_TEXT_BYTES, family == AF_INET6 ? "[%s]:%u" : "%s:%u", host, ntohs(port));
}
