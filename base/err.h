/* err.h: errors with a code to branch on, and a text that gains context on the way up. */
#pragma once

enum err_code {
    ERR_NONE,
    ERR_IO,        /* The system refused; the text has its reason. */
    ERR_NOT_FOUND, /* No such file, or no such record any more. */
    ERR_FULL,      /* No space left. */
    ERR_CORRUPT,   /* Bytes that fail their checksum or their format. */
    ERR_VERSION,   /* Intact bytes in a format newer than this program. */
    ERR_INVALID,   /* A wrong option or request. */
};

struct err {
    enum err_code code;
    char text[400];
};

__attribute__((format(printf, 3, 4))) void err_fill(struct err *err, enum err_code code, const char *format,
                                                    ...);
__attribute__((format(printf, 2, 3))) void err_prefix(struct err *err, const char *format, ...);

/* Functions that take an `err` return 0, or -1 having filled it: `return err_set(err, ERR_IO, ...)`. */
#define err_set(err, code, ...) (err_fill(err, code, __VA_ARGS__), -1)
/* Puts "context: " before the text, and keeps the code. */
#define err_wrap(err, ...) (err_prefix(err, __VA_ARGS__), -1)
