/* script.h: lets a test drive the real loop, which cannot be left and entered again, as straight-line code.
 *
 * The loop has a thread of its own, but it and the test take turns: the test runs only inside on_turn. */
#pragma once

#include "base/io_real.h"

/* Opens an io without a directory, and returns in its first turn. */
struct io *script_begin(void);
/* Lets the loop run until its next turn. */
void script_yield(void);
void script_ticks(unsigned count);
/* Stops the io unless the test has, closes it, and returns its exit status. Harmless when repeated. */
int script_end(void);

#define SCRIPT_AWAIT(condition)                                                                              \
    while (!(condition)) script_yield()
