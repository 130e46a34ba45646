/* command.h: the row that describes a command, and the three ways to write one.
 *
 * - On one key: set `step`. It runs at the key's owner, under the lock, and writes the reply.
 * - On several keys or segments: set `plan` and `reply`, a program that runs at the front (call.h).
 * - On the connection or the node alone: set `local`.
 *
 * Each file of commands exports one family of rows, sorted by name; table.c lists the families. */
#pragma once

#include "base/check.h"
#include "node/commands/call.h"
#include "partition/step.h"

#define COMMAND_NAME_BYTES 24

struct session;

enum command_flag {
    /* COMMAND shows these under Redis's names. */
    COMMAND_WRITE = 1 << 0, /* A `step` locks its key exclusively; otherwise it shares the lock. */
    COMMAND_READONLY = 1 << 1,
    COMMAND_GROWS = 1 << 2, /* May need more memory: Redis's "denyoom". */
    COMMAND_FAST = 1 << 3,
    COMMAND_ADMIN = 1 << 4,
    COMMAND_NO_MULTI = 1 << 5, /* Refused inside MULTI. */

    COMMAND_ALONE = 1 << 6,       /* Shares no transaction with the rest of a pipeline (rules T4 and T6). */
    COMMAND_UNQUEUED = 1 << 7,    /* Runs at once inside MULTI. */
    COMMAND_OPERATION = 1 << 8,   /* A `step` that only programs use. Clients can neither see nor call it. */
    COMMAND_SETTING = 1 << 9,     /* A `local` that changes how the commands after it run. */
    COMMAND_LISTS = 1 << 10,      /* Works hard for each argument, so it takes LISTED_ARGUMENTS at most. */
    COMMAND_NO_AUTH = 1 << 11,    /* Runs before the client has given the password. */
    COMMAND_NO_BEGIN = 1 << 12,   /* Refused inside BEGIN. */
    COMMAND_ENDS_BEGIN = 1 << 13, /* COMMIT and ROLLBACK, which see to an aborted transaction themselves. */
    COMMAND_SUBSCRIBED = 1 << 20, /* Also runs on a RESP2 connection that has subscriptions. */
    COMMAND_BLOCKS = 1 << 21, /* May wait (waiting.h), and so runs alone; but not inside MULTI or BEGIN. */
};

enum command_group {
    GROUP_STRING,
    GROUP_BITMAP,
    GROUP_LIST,
    GROUP_HASH,
    GROUP_SET,
    GROUP_ZSET,
    GROUP_STREAM,
    GROUP_GENERIC, /* Keys of any type. */
    GROUP_TRANSACTIONS,
    GROUP_PUBSUB,
    GROUP_SCRIPTING,
    GROUP_CONNECTION,
    GROUP_SERVER,
    GROUP_COUNT,
};

/* Indexes into argv, as COMMAND reports them. All 0 without keys; `last` counts from the end if negative. */
struct key_positions {
    int first, last, stride;
};
// clang-format off
#define KEYS_FIRST {1, 1, 1}
#define KEYS_TWO {1, 2, 1}
#define KEYS_ALL {1, -1, 1}
#define KEYS_PAIRS {1, -1, 2}
// clang-format on

struct command_family;

struct command {
    char name[COMMAND_NAME_BYTES]; /* In lower case. A subcommand's is "client|list". */
    int arity;                     /* argc, the name included; -N means at least N. Checked for you. */
    unsigned flags;
    struct key_positions keys;
    enum command_group group;
    int key_count_at;       /* If not 0, this argument counts further keys, which follow it. */
    const char *keys_after; /* If not NULL, the keys are the first half of what follows this word. */

    /* A row may have both a `step` and a program, whose steps can then use the command's own name. */
    step_run_fn *step;
    /* Adds the steps of `call->round`, and returns true if no round follows. It may be run again from round 0
     * at any time, so it has no other effect. */
    bool (*plan)(struct call *call);
    /* After the commit: appends exactly one reply, made from the steps' results. */
    void (*reply)(const struct call *call, struct buf *out);
    void (*local)(struct session *session, size_t argc, const struct slice *argv, struct buf *out);
    const struct command_family *subcommands; /* Chosen by argv[1], if there is one. */

    const char *arguments;   /* For the docs: "key value [NX | XX]". NULL if it takes none. */
    const char *summary;     /* One sentence. */
    const char *differences; /* From Redis 7.0, in sentences. NULL if there are none. */
};

struct command_family {
    const struct command *rows; /* In strcmp() order: lookup is a binary search. */
    size_t count;
};
// clang-format off
#define COMMAND_FAMILY(rows) {rows, COUNT_OF(rows)}
// clang-format on

extern const struct command_family string_commands;   /* GET, SET, APPEND, ... */
extern const struct command_family counter_commands;  /* INCR, ... */
extern const struct command_family multikey_commands; /* MGET, MSET, MSETNX */
extern const struct command_family lcs_commands;
extern const struct command_family hash_commands;
extern const struct command_family set_commands;
extern const struct command_family set_algebra_commands;
extern const struct command_family zset_add_commands;
extern const struct command_family zset_member_commands;
extern const struct command_family zset_range_commands;
extern const struct command_family zset_pop_commands;
extern const struct command_family zset_sample_commands;
extern const struct command_family zset_algebra_commands;
extern const struct command_family zset_input_operations;
extern const struct command_family stream_write_commands;
extern const struct command_family stream_read_commands;
extern const struct command_family xread_commands;
extern const struct command_family bit_commands;
extern const struct command_family bitfield_commands;
extern const struct command_family key_commands;    /* DEL, UNLINK, EXISTS, TYPE */
extern const struct command_family rename_commands; /* RENAME, COPY, MOVE, ... */
extern const struct command_family randomkey_commands;
extern const struct command_family list_commands;        /* LPUSH, LPOP, LRANGE, ... */
extern const struct command_family list_search_commands; /* LINSERT, LPOS, LREM */
extern const struct command_family list_move_commands;   /* LMOVE, LMPOP, RPOPLPUSH */
extern const struct command_family blocking_commands;    /* BLPOP, BZPOPMIN, ... */
extern const struct command_family value_operations;     /* The steps of values.h. */
extern const struct command_family expiry_commands;      /* EXPIRE, TTL, PERSIST, ... */
extern const struct command_family scan_commands;        /* SCAN, KEYS, DBSIZE */
extern const struct command_family flush_commands;       /* FLUSHDB, FLUSHALL */
extern const struct command_family transaction_commands; /* MULTI, EXEC, WATCH, ... */
extern const struct command_family connection_commands;  /* PING, HELLO, SELECT, ... */
extern const struct command_family pubsub_commands;
extern const struct command_family script_commands;
extern const struct command_family client_commands;
extern const struct command_family introspection_commands; /* COMMAND */
extern const struct command_family info_commands;          /* INFO, TIME */
extern const struct command_family config_commands;
extern const struct command_family slowlog_commands;
extern const struct command_family standalone_commands; /* ROLE, WAIT, CLUSTER, FUNCTION, ... */
extern const struct command_family redoubt_commands;
