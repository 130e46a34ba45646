/* heap.h: how the process's memory is laid out, and when it goes back to the system.
 *
 * malloc() is jemalloc's, on huge pages: random access to a large store otherwise spends much of its time on
 * address translation. Giving back a part of a huge page splits all of it. So large buffers, which come and
 * go, have an arena of their own, and small gaps among the keys are kept for reuse.
 *
 * A build with sanitizers keeps their allocator, and has none of this. */
#pragma once

#include <stddef.h>

/* For mem.c. As realloc(), for a buffer that will not last. `bytes` is not 0. */
void *heap_resize_buffer(void *old, size_t bytes);
/* Starts a thread that, for as long as the process lives, gives free memory back within a few seconds.
 * With a `budget_bytes` that is not 0, it does so at once when the heap is well past that, and there are no
 * huge pages, which would fill the gaps again. */
void heap_start_tidying(size_t budget_bytes);
/* What is allocated and not yet freed. It takes tens of microseconds. 0 with sanitizers. */
size_t heap_used_bytes(void);
