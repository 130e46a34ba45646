/* check.h: assertions that stay on in release builds. */
#pragma once

_Noreturn void check_failed(const char *file, int line, const char *condition, const char *why);

/* Failing means that our code is wrong. Bad input is an error (err.h), never an assertion. */
#define ASSERT(condition, why)                                                                               \
    (__builtin_expect(!!(condition), 1) ? (void)0 : check_failed(__FILE__, __LINE__, #condition, why))

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
