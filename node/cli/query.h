/* query.h: asks a running node for its status. */
#pragma once

#include "base/io.h"

#include <jansson.h>

/* `password` is empty for none. Blocks for `timeout_ms` at most. The caller releases `*status`, an object,
 * with json_decref(). */
int query_status(const char *address, const char *password, uint32_t timeout_ms, json_t **status,
                 struct err *err);
bool query_says_healthy(const json_t *status);
/* Prints the reasons why it is not, one a line. */
void query_print_problems(const json_t *status);
