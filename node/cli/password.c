/* password.c: reads password files. */
#include "node/cli/password.h"

#include "base/check.h"

#include <ctype.h>
#include <errno.h>
#include <iconv.h>
#include <sodium.h>
#include <stdio.h>

#define FILE_BYTES 4096
#define ADVICE "It must hold the password alone, on one line, in UTF-8"

static bool starts_with(struct slice text, const char *start) {
    return text.len >= strlen(start) && memcmp(text.data, start, strlen(start)) == 0;
}

/* A legacy code page is refused: nothing tells which it is, and clients send UTF-8. */
static int decode(struct slice raw, char *text, size_t *len, struct err *err) {
    bool utf16 = starts_with(raw, "\xFF\xFE") || starts_with(raw, "\xFE\xFF");
    const char *encoding = utf16 ? "UTF-16" : "UTF-8";
    iconv_t converter = iconv_open("UTF-8", encoding);
    if ((intptr_t)converter == -1) return err_set(err, ERR_IO, "this system cannot read %s", encoding);
    char *from = (char *)raw.data, *to = text;
    size_t room = *len;
    bool valid = iconv(converter, &from, &raw.len, &to, &room) != (size_t)-1;
    iconv_close(converter);
    *len -= room;
    return valid ? 0 : err_set(err, ERR_INVALID, "it is not valid %s", encoding);
}

/* The length of the character that starts or ends `text`, if an editor would not show it; otherwise 0. */
static size_t invisible_edge(struct slice text, bool at_end) {
    /* A byte-order mark, a no-break space and a zero-width space follow the plain ones. */
    static const char *const blanks[] = {" ", "\t", "\r", "\n", "\xEF\xBB\xBF", "\xC2\xA0", "\xE2\x80\x8B"};
    for (size_t i = 0; i < COUNT_OF(blanks); i++) {
        size_t len = strlen(blanks[i]);
        if (len <= text.len && starts_with(slice_skip(text, at_end ? text.len - len : 0), blanks[i]))
            return len;
    }
    return 0;
}

static int take_line(struct slice text, char password[CLIENTS_PASSWORD_BYTES + 1], struct err *err) {
    while (invisible_edge(text, false) > 0) text = slice_skip(text, invisible_edge(text, false));
    while (invisible_edge(text, true) > 0) text.len -= invisible_edge(text, true);
    if (text.len == 0) return err_set(err, ERR_INVALID, "it is empty");
    for (size_t i = 0; i < text.len; i++) {
        if (text.data[i] == '\r' || text.data[i] == '\n')
            return err_set(err, ERR_INVALID, "it has more than one line");
        if (iscntrl((unsigned char)text.data[i]))
            return err_set(err, ERR_INVALID, "it has a control character");
    }
    if (text.len > CLIENTS_PASSWORD_BYTES)
        return err_set(err, ERR_INVALID, "a password has %d bytes at most", CLIENTS_PASSWORD_BYTES);
    memcpy(password, text.data, text.len);
    password[text.len] = '\0';
    return 0;
}

static int read_open_file(FILE *file, char password[CLIENTS_PASSWORD_BYTES + 1], struct err *err) {
    char raw[FILE_BYTES], text[2 * FILE_BYTES];
    setvbuf(file, NULL, _IONBF, 0); /* Leaves no copy that we cannot wipe. */
    size_t raw_len = fread(raw, 1, sizeof raw, file), len = sizeof text;
    int result = -1;
    if (ferror(file))
        err_fill(err, ERR_IO, "%s", strerror(errno));
    else if (raw_len == sizeof raw)
        err_fill(err, ERR_INVALID, "a password has %d bytes at most", CLIENTS_PASSWORD_BYTES);
    else if (decode((struct slice){raw, raw_len}, text, &len, err) == 0)
        result = take_line((struct slice){text, len}, password, err);
    sodium_memzero(raw, sizeof raw);
    sodium_memzero(text, sizeof text);
    return result;
}

int password_read(const char *path, char password[CLIENTS_PASSWORD_BYTES + 1], struct err *err) {
    FILE *file = fopen(path, "rbe");
    if (file == NULL) return err_set(err, ERR_IO, "password file \"%s\": %s", path, strerror(errno));
    struct err why;
    int result = read_open_file(file, password, &why);
    fclose(file);
    return result == 0 ? 0 : err_set(err, why.code, "password file \"%s\": %s. " ADVICE, path, why.text);
}
