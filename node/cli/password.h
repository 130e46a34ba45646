/* password.h: the file with the password that clients must give. */
#pragma once

#include "base/err.h"
#include "node/clients.h"

/* Gives the file's one line in UTF-8, followed by a NUL; it is never empty. White space around it and a
 * byte-order mark do not count, and UTF-16 is converted. Errors name the file and never quote it. */
int password_read(const char *path, char password[CLIENTS_PASSWORD_BYTES + 1], struct err *err);
