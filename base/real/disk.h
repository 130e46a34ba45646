/* disk.h: the real io's data directory and files. */
#pragma once

#include "base/real/real.h"

/* Fills in the io's disk functions, then makes, opens and locks the directory. */
int disk_open(struct real *real, const struct io_real_options *options, struct err *err);
/* Also after disk_open() has failed. */
void disk_close(struct real *real);
