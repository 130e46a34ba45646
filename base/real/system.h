/* system.h: what the real io takes from its process: clocks, randomness, standard error and limits. */
#pragma once

#include "base/real/real.h"

/* Fills in those functions of the io, and prepares the process as io_real_open() says. */
int system_init(struct real *real, struct err *err);
