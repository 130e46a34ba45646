/* job.h: one attempt to run a script, as its interpreter sees it. */
#pragma once

#include "node/scripts/cache.h"
#include "node/scripts/vm.h"

#define JOB_LOG_BYTES (64 * KIB) /* Later lines are dropped. */

struct job {
    /* For the caller to fill. All is borrowed. */
    const struct script *script;
    struct slice code; /* Its text, without the shebang. */
    bool compile_only;
    size_t key_count, argc;
    const struct slice *argv; /* The keys, then the other arguments. */
    bool client_resp3;
    struct io *io;
    struct buf *reply; /* Gets one reply; with `compile_only`, an error or nothing. */
    struct buf *log;   /* Gets a level's byte, a line and a NUL for each redis.log(). */

    bool compiled;
    /* While the interpreter waits: the command that it wants run, in which protocol, and room for the reply.
     */
    VEC(struct slice) command;
    bool resp3;
    struct buf answer;

    bool seeded;
    unsigned short dice[3];
};

/* For vm_pool_init(). */
int job_furnish(lua_State *lua);
/* For vm_take(), with a job as the context. */
int job_run(lua_State *lua);
