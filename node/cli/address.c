/* address.c: hosts, ports and node names. */
#include "node/cli/address.h"

#include "node/cli/options.h"

#include <arpa/inet.h>
#include <ctype.h>
#include <netdb.h>
#include <stdio.h>

#define HOST_BYTES 255

static bool has_only(struct slice text, const char *punctuation) {
    for (size_t i = 0; i < text.len; i++)
        if (!isalnum((unsigned char)text.data[i]) && strchr(punctuation, text.data[i]) == NULL) return false;
    return text.len > 0;
}

static struct slice trimmed(struct slice text) {
    while (text.len > 0 && isspace((unsigned char)text.data[0])) text = slice_skip(text, 1);
    while (text.len > 0 && isspace((unsigned char)text.data[text.len - 1])) text.len--;
    return text;
}

static struct slice without_brackets(struct slice host) {
    if (host.len < 2 || host.data[0] != '[' || host.data[host.len - 1] != ']') return host;
    return (struct slice){host.data + 1, host.len - 2};
}

static bool is_ipv6(struct slice host) {
    char text[HOST_BYTES + 1];
    struct in6_addr parsed;
    snprintf(text, sizeof text, "%.*s", (int)host.len, host.data);
    text[strcspn(text, "%")] = '\0'; /* A link-local address ends in its interface. */
    return inet_pton(AF_INET6, text, &parsed) == 1;
}

static int join(struct slice typed, uint32_t port, char address[LIMIT_ADDRESS_BYTES + 1], struct err *err) {
    struct slice host = without_brackets(typed);
    bool ipv6 = is_ipv6(host);
    if (host.len > HOST_BYTES || !(ipv6 || has_only(host, ".-_")))
        return err_set(err, ERR_INVALID, "\"%.*s\" is not a host name or an IP address, such as 127.0.0.1",
                       (int)min_u64(typed.len, 80), typed.data);
    snprintf(address, LIMIT_ADDRESS_BYTES + 1, ipv6 ? "[%.*s]:%u" : "%.*s:%u", (int)host.len, host.data,
             port);
    return 0;
}

int address_join(const char *host, uint32_t port, char address[LIMIT_ADDRESS_BYTES + 1], struct err *err) {
    return join(slice_of(host), port, address, err);
}

static bool is_loopback(const struct sockaddr *address) {
    if (address->sa_family == AF_INET6)
        return IN6_IS_ADDR_LOOPBACK(&((const struct sockaddr_in6 *)address)->sin6_addr);
    return ntohl(((const struct sockaddr_in *)address)->sin_addr.s_addr) >> 24 == IN_LOOPBACKNET;
}

int address_is_loopback(const char *address, bool *loopback, struct err *err) {
    struct slice host = without_brackets((struct slice){address, (size_t)(strrchr(address, ':') - address)});
    char name[HOST_BYTES + 1];
    snprintf(name, sizeof name, "%.*s", (int)host.len, host.data);
    struct addrinfo *found = NULL;
    int failure = getaddrinfo(name, NULL, &(struct addrinfo){.ai_socktype = SOCK_STREAM}, &found);
    if (failure != 0) return err_set(err, ERR_IO, "cannot resolve \"%s\": %s", name, gai_strerror(failure));
    *loopback = true;
    for (const struct addrinfo *each = found; each != NULL; each = each->ai_next)
        if (!is_loopback(each->ai_addr)) *loopback = false;
    freeaddrinfo(found);
    return 0;
}

int address_read_name(struct slice text, char name[LIMIT_NAME_BYTES + 1], struct err *err) {
    if (text.len > LIMIT_NAME_BYTES || !has_only(text, ".-_"))
        return err_set(err, ERR_INVALID,
                       "a node's name is 1 to %d letters, digits, '.', '-' or '_', not \"%.*s\"",
                       LIMIT_NAME_BYTES, (int)min_u64(text.len, 80), text.data);
    snprintf(name, LIMIT_NAME_BYTES + 1, "%.*s", (int)text.len, text.data);
    return 0;
}

int address_read(struct slice text, char address[LIMIT_ADDRESS_BYTES + 1], struct err *err) {
    const char *colon = memrchr(text.data, ':', text.len);
    if (colon == NULL) return err_set(err, ERR_INVALID, "write HOST:PORT, such as 127.0.0.1:7001");
    struct slice host = {text.data, (size_t)(colon - text.data)};
    uint32_t port = 0;
    if (!options_read_number(slice_skip(text, host.len + 1), 1, ADDRESS_MAX_PORT, &port))
        return err_set(err, ERR_INVALID, "it must end in a port from 1 to %d", ADDRESS_MAX_PORT);
    return join(trimmed(host), port, address, err);
}

static int read_founder(struct slice entry, struct node_founder *founder, struct err *err) {
    const char *equals = memchr(entry.data, '=', entry.len);
    const char *colon = memrchr(entry.data, ':', entry.len);
    if (equals == NULL || colon == NULL || colon < equals)
        return err_set(err, ERR_INVALID, "write NAME=HOST:PORT, such as n1=127.0.0.1:7001");
    struct slice name = {entry.data, (size_t)(equals - entry.data)};
    if (address_read_name(trimmed(name), founder->name, err) != 0) return -1;
    return address_read(slice_skip(entry, name.len + 1), founder->address, err);
}

static int add_founder(struct slice entry, struct node_options *options, struct err *err) {
    if (options->founder_count == LIMIT_MEMBERS)
        return err_set(err, ERR_INVALID, "a cluster has at most %d nodes", LIMIT_MEMBERS);
    struct node_founder *added = &options->founders[options->founder_count];
    if (read_founder(entry, added, err) != 0) return -1;
    for (const struct node_founder *other = options->founders; other < added; other++) {
        if (strcmp(other->name, added->name) == 0)
            return err_set(err, ERR_INVALID, "the name is listed twice; give each node its own");
        if (strcmp(other->address, added->address) == 0)
            return err_set(err, ERR_INVALID, "%s has that address too; give each node its own", other->name);
    }
    options->founder_count++;
    return 0;
}

int address_read_founders(const char *list, struct node_options *options, struct err *err) {
    options->founder_count = 0;
    while (*list != '\0') {
        size_t len = strcspn(list, ",");
        struct slice entry = trimmed((struct slice){list, len});
        if (entry.len > 0 && add_founder(entry, options, err) != 0)
            return err_wrap(err, "\"%.*s\"", (int)min_u64(entry.len, 80), entry.data);
        list += list[len] == ',' ? len + 1 : len;
    }
    return options->founder_count > 0 ? 0 : err_set(err, ERR_INVALID, "the list names no node");
}
