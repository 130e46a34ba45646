/* V1. Between two looks at the clock lie `stride` instructions, calls or small allocations at most.
 * V2. One instruction may go through a whole string or table, so the stride shrinks as the largest grows.
 * V3. Rehashing is quadratic if the keys collide, and only its allocation shows, so that is when to warn. */
#include "node/scripts/vm.h"

#include "base/check.h"
#include "base/fiber.h"
#include "node/scripts/heap.h"

/* Lua nests 200 C calls at most, and the largest of them holds a buffer of 8 KiB. */
#define STACK_BYTES (4 * MIB)
#define STACK_CHARGE_BYTES (32 * KIB) /* What a usual script touches of it. */
#define STRIDE_MAX 500
#define STRIDE_BYTES (16 * MIB)
#define LOOKS_PER_SLICE 1024 /* A simulated clock stands still while a script runs. */
#define KEPT_VM_BYTES (8 * MIB)
#define COLLECT_EVERY_BYTES (16 * MIB) /* At most. */
#define IDLE_BYTES (32 * MIB)
#define HASH_SLOT_BYTES 40 /* In Lua 5.1, with 64-bit pointers. */
#define HARMLESS_HASH_SLOTS 8192
#define COMPARISONS_PER_MS 100000 /* Of keys in one chain, at the slowest. */
#define HOOKS (LUA_MASKCALL | LUA_MASKCOUNT)

struct vm {
    struct vm_pool *pool;
    struct list link;
    struct fiber *fiber;
    struct heap heap;
    lua_State *lua;
    struct buf scratch;
    size_t held_bytes, charged_bytes, collect_at_bytes;
    bool tainted;

    lua_CFunction body;
    void *ctx;
    enum vm_status status;
    uint64_t until_us, now_us, busy_us;
    int stride, countdown, looks_left;

    bool in_library, stopping;
    struct slice library_input;
};

static struct vm *vm_of(lua_State *lua) {
    void *vm;
    lua_getallocf(lua, &vm);
    return vm;
}

static void leave(struct vm *vm, enum vm_status status) {
    vm->status = status;
    fiber_yield(vm->fiber);
}

static void read_clock(struct vm *vm) {
    uint64_t now_us = vm->pool->io->now_us(vm->pool->io);
    vm->busy_us += now_us - vm->now_us;
    vm->now_us = now_us;
}

static void look_at_clock(struct vm *vm) {
    vm->countdown = vm->stride;
    read_clock(vm);
    if (!vm->stopping && (vm->now_us >= vm->until_us || --vm->looks_left <= 0)) leave(vm, VM_SLICE_OVER);
}

static void step(struct vm *vm) {
    if (--vm->countdown <= 0) look_at_clock(vm);
}

/* Lua's collector does as much for a large string as for a small one, and so falls behind. */
static void plan_collection(struct vm *vm) {
    size_t room_bytes = VM_MEMORY_BYTES - min_u64(vm->heap.bytes, VM_MEMORY_BYTES);
    vm->collect_at_bytes = vm->heap.bytes + max_u64(room_bytes / 2, COLLECT_EVERY_BYTES);
}

void vm_collect(lua_State *lua) {
    /* The cycle under way may have marked what is garbage by now, so a second follows. */
    for (int cycles = 0; cycles < 2; vm_step(lua)) cycles += lua_gc(lua, LUA_GCSTEP, 0);
    plan_collection(vm_of(lua));
}

static void on_hook(lua_State *lua, lua_Debug *event) {
    struct vm *vm = vm_of(lua);
    if (vm->heap.bytes > vm->collect_at_bytes) vm_collect(lua);
    if (lua == vm->lua && event->event == LUA_HOOKCOUNT) {
        look_at_clock(vm);
        return;
    }
    /* A change of stride reaches only the main thread, so a coroutine reports every instruction. */
    if (lua != vm->lua && lua_gethookcount(lua) != 1) lua_sethook(lua, on_hook, HOOKS, 1);
    step(vm);
}

static void charge(struct vm *vm, size_t coming_bytes) {
    size_t bytes = STACK_CHARGE_BYTES + vm->heap.bytes + vm->held_bytes;
    if (vm->stopping) return;
    if (coming_bytes > VM_MEMORY_BYTES || bytes + coming_bytes > VM_MEMORY_BYTES) {
        leave(vm, VM_OVER_MEMORY);
        return;
    }
    bytes += coming_bytes;
    bool grows = bytes > vm->charged_bytes;
    vm->pool->busy_bytes += bytes - vm->charged_bytes;
    vm->charged_bytes = bytes;
    if (grows && vm->pool->busy_bytes > VM_POOL_MEMORY_BYTES) leave(vm, VM_POOL_OVER_MEMORY);
}

/* A hash part has a power of two of slots, and is never resized in place. A growing one gets half as many
 * keys.
 */
static void warn_of_rehash(const struct vm *vm, size_t bytes) {
    uint64_t slots = bytes / HASH_SLOT_BYTES, keys = slots / 2;
    if (slots <= HARMLESS_HASH_SLOTS || bytes % HASH_SLOT_BYTES != 0 || (slots & (slots - 1)) != 0) return;
    vm->pool->warn(vm->pool, keys * keys / 2 / COMPARISONS_PER_MS);
}

static void *allocate(void *ctx, void *block, size_t old_bytes, size_t new_bytes) {
    struct vm *vm = ctx;
    size_t heap_bytes = vm->heap.bytes;
    if (new_bytes > HEAP_SMALL_BYTES && new_bytes > old_bytes) {
        look_at_clock(vm);
        charge(vm, new_bytes - old_bytes);
    }
    step(vm);
    if (block == NULL) warn_of_rehash(vm, new_bytes);
    block = heap_resize(&vm->heap, block, old_bytes, new_bytes);
    if (vm->heap.bytes == heap_bytes) return block;
    charge(vm, 0);
    if (vm->heap.largest_bytes * (size_t)vm->stride > STRIDE_BYTES && vm->stride > 1) {
        vm->stride = vm->countdown = (int)max_u64(STRIDE_BYTES / vm->heap.largest_bytes, 1);
        lua_sethook(vm->lua, on_hook, HOOKS, vm->stride);
    }
    return block;
}

static void live(void *ctx) {
    struct vm *vm = ctx;
    vm->lua = lua_newstate(allocate, vm);
    lua_sethook(vm->lua, on_hook, HOOKS, vm->stride);
    int failed = lua_cpcall(vm->lua, vm->pool->furnish, NULL);
    ASSERT(failed == 0, "the libraries open");
    /* All that a body cannot catch is Lua's own refusal to grow a stack or a table. */
    for (;;) leave(vm, lua_cpcall(vm->lua, vm->body, NULL) == 0 ? VM_DONE : VM_OVER_MEMORY);
}

static void vm_free(struct vm *vm) {
    if (vm->in_library) {
        if (vm->library_input.len > 0) memset((char *)vm->library_input.data, 0, vm->library_input.len);
        vm->stopping = true;
        fiber_resume(vm->fiber);
    }
    fiber_free(vm->fiber);
    heap_free(&vm->heap);
    buf_free(&vm->scratch);
    free(vm);
}

void vm_pool_init(struct vm_pool *pool, struct io *io, lua_CFunction furnish, vm_warn_fn *warn) {
    *pool = (struct vm_pool){.io = io, .furnish = furnish, .warn = warn};
    list_init(&pool->idle);
}

void vm_pool_free(struct vm_pool *pool) {
    ASSERT(pool->busy_bytes == 0, "every interpreter is given back");
    LIST_EACH(link, &pool->idle) vm_free(CONTAINER_OF(link, struct vm, link));
}

struct vm *vm_take(struct vm_pool *pool, lua_CFunction body, void *ctx) {
    struct list *link = list_pop(&pool->idle);
    struct vm *vm = link != NULL ? CONTAINER_OF(link, struct vm, link) : NEW(struct vm);
    if (link == NULL) {
        *vm = (struct vm){.pool = pool, .fiber = fiber_new(STACK_BYTES, live, vm), .stride = STRIDE_MAX};
        heap_init(&vm->heap);
    }
    pool->idle_bytes -= vm->charged_bytes;
    pool->busy_bytes += vm->charged_bytes;
    vm->body = body;
    vm->ctx = ctx;
    vm->status = VM_SLICE_OVER;
    vm->busy_us = 0;
    plan_collection(vm);
    return vm;
}

enum vm_status vm_resume(struct vm *vm, uint64_t until_us) {
    ASSERT(vm->status == VM_WAITING || vm->status == VM_SLICE_OVER, "it can go on");
    vm->now_us = vm->pool->io->now_us(vm->pool->io);
    vm->until_us = until_us;
    vm->looks_left = LOOKS_PER_SLICE;
    vm->countdown = vm->stride;
    fiber_resume(vm->fiber);
    return vm->status;
}

size_t vm_bytes(const struct vm *vm) {
    return vm->charged_bytes;
}

void vm_give_back(struct vm *vm) {
    struct vm_pool *pool = vm->pool;
    pool->busy_bytes -= vm->charged_bytes;
    if (vm->status != VM_DONE || vm->tainted || vm->stride < STRIDE_MAX / 8 ||
        vm->charged_bytes > KEPT_VM_BYTES || pool->idle_bytes + vm->charged_bytes > IDLE_BYTES) {
        vm_free(vm);
        return;
    }
    buf_free(&vm->scratch);
    vm->held_bytes = 0;
    pool->idle_bytes += vm->charged_bytes;
    /* To the front, where the next script finds it still in the cache. */
    list_push(pool->idle.next, &vm->link);
}

void *vm_context(lua_State *lua) {
    return vm_of(lua)->ctx;
}

void vm_wait(lua_State *lua) {
    leave(vm_of(lua), VM_WAITING);
}

void vm_step(lua_State *lua) {
    step(vm_of(lua));
}

uint64_t vm_busy_us(lua_State *lua) {
    read_clock(vm_of(lua));
    return vm_of(lua)->busy_us;
}

size_t vm_heap_bytes(lua_State *lua) {
    return vm_of(lua)->heap.bytes;
}

size_t vm_largest_bytes(lua_State *lua) {
    return vm_of(lua)->heap.largest_bytes;
}

struct buf *vm_scratch(lua_State *lua) {
    struct vm *vm = vm_of(lua);
    buf_clear(&vm->scratch);
    return &vm->scratch;
}

void vm_hold(lua_State *lua, size_t bytes) {
    struct vm *vm = vm_of(lua);
    vm->held_bytes = bytes;
    charge(vm, 0);
    step(vm);
}

void vm_taint(lua_State *lua) {
    vm_of(lua)->tainted = true;
}

void vm_call_library(lua_State *lua, bool parses) {
    struct vm *vm = vm_of(lua);
    vm->library_input = parses ? vm_check_slice(lua, -1) : (struct slice){0};
    vm->in_library = true;
    int failed = lua_pcall(lua, 1, 1, 0);
    vm->in_library = false;
    if (vm->stopping) leave(vm, VM_OVER_MEMORY);
    if (failed == 0) return;
    /* The library blames its caller, which was C code and has no line. */
    luaL_where(lua, 1);
    lua_insert(lua, -2);
    lua_concat(lua, 2);
    lua_error(lua);
}
