/* vm.h: Lua interpreters that run in slices, each on a stack of its own, and are used again if unharmed.
 *
 * An interpreter is stopped by never resuming it, and then freed whole. No Lua error is raised, so there is
 * nothing for pcall to catch. Code that runs inside may therefore own no memory but Lua's and vm_scratch().
 */
#pragma once

#include "base/io.h"
#include "base/mem.h"

#include <lauxlib.h>
#include <lua.h>

#define VM_MEMORY_BYTES (256 * MIB)       /* Of one interpreter, its latest garbage included. */
#define VM_POOL_MEMORY_BYTES (1024 * MIB) /* Of all that run. */

struct vm;
struct vm_pool;

/* The instruction under way cannot be sliced, and may take this long. */
typedef void vm_warn_fn(struct vm_pool *pool, uint64_t stall_ms);

struct vm_pool {
    struct io *io;
    lua_CFunction furnish; /* Runs once in each new interpreter. */
    vm_warn_fn *warn;
    struct list idle;
    size_t idle_bytes, busy_bytes;
};

enum vm_status {
    VM_DONE,
    VM_WAITING, /* In vm_wait(). */
    VM_SLICE_OVER,
    VM_OVER_MEMORY, /* After this and the next, it can only be given back. */
    VM_POOL_OVER_MEMORY,
};

void vm_pool_init(struct vm_pool *pool, struct io *io, lua_CFunction furnish, vm_warn_fn *warn);
/* Every interpreter must have been given back. */
void vm_pool_free(struct vm_pool *pool);

/* `body` starts with the first vm_resume(), and catches the errors of what it calls. `ctx` is borrowed. */
struct vm *vm_take(struct vm_pool *pool, lua_CFunction body, void *ctx);
/* Runs it until about `until_us` at most. */
enum vm_status vm_resume(struct vm *vm, uint64_t until_us);
size_t vm_bytes(const struct vm *vm);
/* Whether it is done or not. */
void vm_give_back(struct vm *vm);

/* The rest is for code that runs inside. */

void *vm_context(lua_State *lua);
void vm_wait(lua_State *lua);
/* Counts as one instruction, so the slice may end here. For loops in C. */
void vm_step(lua_State *lua);
/* How long it has run, in all its slices. */
uint64_t vm_busy_us(lua_State *lua);
size_t vm_heap_bytes(lua_State *lua);
/* Of any block so far, and so of any table's array or hash part. */
size_t vm_largest_bytes(lua_State *lua);
/* Frees all garbage, in as many slices as that takes. */
void vm_collect(lua_State *lua);
/* Empty, and good until its next use. */
struct buf *vm_scratch(lua_State *lua);
/* Like vm_step(), and says that the caller is about to hold this much outside Lua, in place of what was said
 * before. Past the limit it does not return. */
void vm_hold(lua_State *lua, size_t bytes);
/* The script has changed something that would outlast it, so no other may have this interpreter. */
void vm_taint(lua_State *lua);
/* Like lua_call() with one argument and one result, for a library function that allocates memory of its own,
 * and so must be let finish. If the interpreter is stopped meanwhile, the argument, if a string, is
 * overwritten with zeroes, on which a parser gives up at once. */
void vm_call_library(lua_State *lua, bool parses);

static inline struct slice vm_check_slice(lua_State *lua, int index) {
    struct slice text;
    text.data = luaL_checklstring(lua, index, &text.len);
    return text;
}

static inline void vm_push_slice(lua_State *lua, struct slice text) {
    lua_pushlstring(lua, text.len > 0 ? text.data : "", text.len);
}
