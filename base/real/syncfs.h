/* syncfs.h: flushes the whole file system of the data directory, where that is both safe and quick. */
#pragma once

#include <stdbool.h>

/* Whether syncfs_flush() reports every error here, and little besides our own writes waits for a disk. */
bool syncfs_suits(int dir_fd);
/* Sets errno if it returns -1. */
int syncfs_flush(int dir_fd);
