/* fiber.h: a function on a stack of its own, which can stop halfway and go on later. */
#pragma once

#include <stddef.h>

struct fiber;

/* `body` starts with the first fiber_resume(), and never returns. */
struct fiber *fiber_new(size_t stack_bytes, void (*body)(void *ctx), void *ctx);
/* From outside. Whatever the body still holds is lost. */
void fiber_free(struct fiber *fiber);
/* From outside: runs the body up to its next fiber_yield(). */
void fiber_resume(struct fiber *fiber);
void fiber_yield(struct fiber *fiber);
