/* secret.c: writes and reads secret files. */
#include "node/cli/secret.h"

#include "base/check.h"
#include "base/mem.h"

#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <sodium.h>
#include <stdio.h>
#include <unistd.h>

#define DIGITS ((size_t)2 * PEERS_SECRET_BYTES)
#define FILE_BYTES 4096
#define ADVICE "Copy the file from another node of the cluster or, for a new cluster, run \"redoubt keygen\""

static bool sync_parent(const char *path) {
    char *copy = mem_strdup(path);
    int fd = open(dirname(copy), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    free(copy);
    if (fd < 0) return errno == EACCES; /* A directory may be writable without being readable. */
    bool synced = fsync(fd) == 0;
    close(fd);
    return synced;
}

int secret_create(const char *path, struct err *err) {
    if (sodium_init() < 0) return err_set(err, ERR_IO, "the system has no source of randomness");
    int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    if (fd < 0 && errno == EEXIST)
        return err_set(
            err, ERR_INVALID,
            "\"%s\" exists, and a cluster may depend on it. Choose another name, or remove it first", path);
    if (fd < 0) return err_set(err, ERR_IO, "cannot create \"%s\": %s", path, strerror(errno));

    uint8_t secret[PEERS_SECRET_BYTES];
    char line[DIGITS + 1];
    randombytes_buf(secret, sizeof secret);
    sodium_bin2hex(line, sizeof line, secret, sizeof secret);
    line[DIGITS] = '\n';
    errno = ENOSPC; /* What a short write means. */
    int result = 0;
    if (write(fd, line, sizeof line) != (ssize_t)sizeof line || fsync(fd) != 0 || !sync_parent(path)) {
        result = err_set(err, ERR_IO, "cannot write \"%s\": %s", path, strerror(errno));
        unlink(path);
    }
    close(fd);
    sodium_memzero(secret, sizeof secret);
    sodium_memzero(line, sizeof line);
    return result;
}

/* The length of what starts `text` and cannot be seen in an editor, or 0. NULs come from UTF-16. */
static size_t invisible_prefix(struct slice text) {
    static const char *const marks[] = {
        "\xEF\xBB\xBF", "\xFF\xFE",     "\xFE\xFF", /* Byte-order marks. */
        "\xC2\xA0",     "\xE2\x80\x8B", /* No-break and zero-width spaces, from web pages and chats. */
    };
    if (text.data[0] == '\0' || isspace((unsigned char)text.data[0])) return 1;
    for (size_t i = 0; i < COUNT_OF(marks); i++)
        if (text.len >= strlen(marks[i]) && memcmp(text.data, marks[i], strlen(marks[i])) == 0)
            return strlen(marks[i]);
    return 0;
}

/* Gathers the digits at the start of `text`. Errors never quote it, since they may end up in a shared log. */
static int decode(char *text, size_t len, uint8_t secret[PEERS_SECRET_BYTES], struct err *err) {
    size_t digits = 0;
    for (size_t at = 0; at < len;) {
        size_t invisible = invisible_prefix((struct slice){text + at, len - at});
        if (invisible > 0)
            at += invisible;
        else if (isxdigit((unsigned char)text[at]))
            text[digits++] = text[at++];
        else
            return err_set(err, ERR_INVALID, "byte %zu is not a hexadecimal digit; a secret is %zu of them",
                           at + 1, DIGITS);
    }
    if (digits != DIGITS || sodium_hex2bin(secret, PEERS_SECRET_BYTES, text, digits, NULL, NULL, NULL) != 0)
        return err_set(err, ERR_INVALID, "it has %zu hexadecimal digits, and a secret has %zu", digits,
                       DIGITS);
    return 0;
}

static int read_open_file(FILE *file, uint8_t secret[PEERS_SECRET_BYTES], struct err *err) {
    char text[FILE_BYTES];
    setvbuf(file, NULL, _IONBF, 0); /* Leaves no copy that we cannot wipe. */
    size_t len = fread(text, 1, sizeof text, file);
    int result = 0;
    if (ferror(file))
        result = err_set(err, ERR_IO, "%s", strerror(errno));
    else if (len == sizeof text)
        result = err_set(err, ERR_INVALID, "it is far longer than a secret's %zu digits", DIGITS);
    else
        result = decode(text, len, secret, err);
    sodium_memzero(text, sizeof text);
    return result;
}

int secret_read(const char *path, uint8_t secret[PEERS_SECRET_BYTES], struct err *err) {
    struct err why;
    FILE *file = fopen(path, "rbe");
    int result =
        file == NULL ? err_set(&why, ERR_IO, "%s", strerror(errno)) : read_open_file(file, secret, &why);
    if (file != NULL) fclose(file);
    return result == 0 ? 0 : err_set(err, why.code, "secret file \"%s\": %s. " ADVICE, path, why.text);
}
