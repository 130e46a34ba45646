/* A fortified longjmp() refuses to change stacks. */
#undef _FORTIFY_SOURCE

#include "base/fiber.h"

#include "base/check.h"
#include "base/mem.h"

#include <setjmp.h>
#include <stdbool.h>
#include <sys/mman.h>
#include <ucontext.h>

#define GUARD_BYTES (64 * KIB)

/* AddressSanitizer must be told when the stack changes. Without it these are NULL. */
__attribute__((weak)) void __sanitizer_start_switch_fiber(void **fake_stack, const void *bottom,
                                                          size_t bytes);
__attribute__((weak)) void __sanitizer_finish_switch_fiber(void *fake_stack, const void **old_bottom,
                                                           size_t *old_bytes);
__attribute__((weak)) void __asan_unpoison_memory_region(const volatile void *start, size_t bytes);

struct side {
    jmp_buf resume;
    const void *stack;
    size_t stack_bytes;
    void *fake_stack;
};

struct fiber {
    struct side inside, outside;
    ucontext_t start;
    bool started;
    char *mapping;
    void (*body)(void *ctx);
    void *ctx;
};

static void arrive(struct side *here, struct side *from) {
    if (__sanitizer_finish_switch_fiber == NULL) return;
    __sanitizer_finish_switch_fiber(here->fake_stack, &from->stack, &from->stack_bytes);
}

/* Not swapcontext(), whose system calls cost more than all the rest of a switch. */
static void cross(struct side *here, struct side *there, const ucontext_t *first_time) {
    if (_setjmp(here->resume) != 0) {
        arrive(here, there);
        return;
    }
    if (__sanitizer_start_switch_fiber != NULL) {
        __sanitizer_start_switch_fiber(&here->fake_stack, there->stack, there->stack_bytes);
    }
    if (first_time != NULL) setcontext(first_time);
    _longjmp(there->resume, 1);
}

/* makecontext() passes only ints. */
static void enter(uint32_t high, uint32_t low) {
    struct fiber *fiber =
        (struct fiber *)((uintptr_t)high << 32 | low); /* NOLINT(performance-no-int-to-ptr) */
    arrive(&fiber->inside, &fiber->outside);
    fiber->body(fiber->ctx);
}

static void prepare(struct fiber *fiber) {
    ucontext_t *context = &fiber->start;
    getcontext(context);
    context->uc_stack =
        (stack_t){.ss_sp = fiber->mapping + GUARD_BYTES, .ss_size = fiber->inside.stack_bytes};
    uintptr_t address = (uintptr_t)fiber;
    makecontext(context, (void (*)(void))enter, 2, (uint32_t)(address >> 32), (uint32_t)address);
}

struct fiber *fiber_new(size_t stack_bytes, void (*body)(void *ctx), void *ctx) {
    char *mapping = mmap(NULL, GUARD_BYTES + stack_bytes, PROT_READ | PROT_WRITE,
                         MAP_PRIVATE | MAP_ANONYMOUS | MAP_STACK | MAP_NORESERVE, -1, 0);
    ASSERT(mapping != MAP_FAILED && mprotect(mapping, GUARD_BYTES, PROT_NONE) == 0, "no room for a stack");
    /* A huge page would make each stack cost megabytes. */
    (void)madvise(mapping, GUARD_BYTES + stack_bytes, MADV_NOHUGEPAGE);
    struct fiber *fiber = NEW(struct fiber);
    fiber->mapping = mapping;
    fiber->body = body;
    fiber->ctx = ctx;
    fiber->inside.stack = mapping + GUARD_BYTES;
    fiber->inside.stack_bytes = stack_bytes;
    prepare(fiber);
    return fiber;
}

void fiber_free(struct fiber *fiber) {
    if (fiber == NULL) return;
    if (__asan_unpoison_memory_region != NULL)
        __asan_unpoison_memory_region(fiber->inside.stack, fiber->inside.stack_bytes);
    munmap(fiber->mapping, GUARD_BYTES + fiber->inside.stack_bytes);
    free(fiber);
}

void fiber_resume(struct fiber *fiber) {
    bool started = fiber->started;
    fiber->started = true;
    cross(&fiber->outside, &fiber->inside, started ? NULL : &fiber->start);
}

void fiber_yield(struct fiber *fiber) {
    cross(&fiber->inside, &fiber->outside, NULL);
}
