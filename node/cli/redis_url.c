#include "node/cli/redis_url.h"

#include <ctype.h>
#include <stdio.h>

#define SCHEME "redis://"
#define TLS_SCHEME "rediss://"
#define SHAPE                                                                                                \
    "the URL must look like redis://HOST:PORT, or redis://USER:PASSWORD@HOST:PORT; with TLS, rediss://"

static int unescape(struct slice text, char out[CLIENTS_PASSWORD_BYTES + 1], struct err *err) {
    size_t len = 0;
    for (size_t i = 0; i < text.len; i++) {
        char c = text.data[i];
        if (c == '%') {
            bool digits = i + 2 < text.len && isxdigit((unsigned char)text.data[i + 1]) &&
                          isxdigit((unsigned char)text.data[i + 2]);
            c = (char)(digits ? strtol((char[]){text.data[i + 1], text.data[i + 2], 0}, NULL, 16) : 0);
            if (c == 0) return err_set(err, ERR_INVALID, "write a %% in the user or the password as %%25");
            i += 2;
        }
        if (len == CLIENTS_PASSWORD_BYTES)
            return err_set(err, ERR_INVALID, "a user or a password may have %d bytes",
                           CLIENTS_PASSWORD_BYTES);
        out[len++] = c;
    }
    out[len] = '\0';
    return 0;
}

/* Without a colon it is a password, as for redis-cli. */
static int read_credentials(struct slice text, struct target *target, struct err *err) {
    const char *colon = memchr(text.data, ':', text.len);
    size_t user_len = colon != NULL ? (size_t)(colon - text.data) : 0;
    if (unescape((struct slice){text.data, user_len}, target->user, err) != 0) return -1;
    return unescape(slice_skip(text, colon != NULL ? user_len + 1 : 0), target->password, err);
}

int redis_url_read(const char *url, struct target *target, uint32_t *database, struct err *err) {
    *target = (struct target){.foreign = true, .tls.on = strncmp(url, TLS_SCHEME, strlen(TLS_SCHEME)) == 0};
    const char *scheme = target->tls.on ? TLS_SCHEME : SCHEME;
    if (strncmp(url, scheme, strlen(scheme)) != 0) return err_set(err, ERR_INVALID, SHAPE);
    const char *rest = url + strlen(scheme), *at = strrchr(rest, '@');
    if (at != NULL) {
        if (read_credentials((struct slice){rest, (size_t)(at - rest)}, target, err) != 0) return -1;
        rest = at + 1;
    }
    char place[LIMIT_ADDRESS_BYTES + 16];
    if (snprintf(place, sizeof place, "%s", rest) >= (int)sizeof place)
        return err_set(err, ERR_INVALID, SHAPE);
    char *path = place;
    strsep(&path, "/");
    *database = EVERY_DATABASE;
    if (path != NULL && path[0] != '\0' &&
        !options_read_number(slice_of(path), 0, LIMIT_DATABASES - 1, database))
        return err_set(err, ERR_INVALID, "only a database from 0 to %d may follow the port",
                       LIMIT_DATABASES - 1);
    char *colon = strrchr(place, ':');
    if (colon != NULL && strchr(colon, ']') != NULL) colon = NULL;
    if (colon != NULL) *colon = '\0';
    uint32_t port = 0;
    if (!options_read_number(slice_of(colon != NULL ? colon + 1 : ADDRESS_DEFAULT_PORT), 1, ADDRESS_MAX_PORT,
                             &port) ||
        address_join(place, port, target->address, err) != 0) {
        return err_set(err, ERR_INVALID, SHAPE);
    }
    return 0;
}
