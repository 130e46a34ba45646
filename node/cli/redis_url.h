/* redis_url.h: reads redis://[[USER]:PASSWORD@]HOST[:PORT][/DATABASE]. */
#pragma once

#include "node/cli/target.h"

#define EVERY_DATABASE UINT32_MAX

/* User and password may have %XX escapes. Errors never quote the URL. */
int redis_url_read(const char *url, struct target *target, uint32_t *database, struct err *err);
