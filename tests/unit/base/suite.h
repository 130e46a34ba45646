/* suite.h: what the tests of base/ share. */
#pragma once

#include "base/check.h"
#include "base/err.h"
#include "base/mem.h"
#include "base/slice.h"

#include <criterion/criterion.h>

#define SUITE_TIMEOUT_SECONDS 120

static inline void expect_text(struct slice got, const char *wanted) {
    cr_assert(slice_equal(got, slice_of(wanted)), "got \"%.*s\", not \"%s\"", (int)got.len, got.data, wanted);
}

static inline void expect_error(int status, const struct err *err, enum err_code code, const char *part) {
    cr_assert_eq(status, -1, "no error, but expected \"%s\"", part);
    cr_assert_eq(err->code, code, "code %d: %s", err->code, err->text);
    cr_assert_not_null(strstr(err->text, part), "\"%s\" lacks \"%s\"", err->text, part);
}
