/* waiting.h: what the program of a COMMAND_BLOCKS row may do while `call->may_block` is set.
 *
 * Such a program awaits its keys, and then either goes on as any other, or blocks. Blocked, it is run again
 * from round 0 whenever that may be worth while. Timeouts, CLIENT UNBLOCK and failovers are seen to. */
#pragma once

#include "node/commands/call.h"
#include "partition/value.h"

#define WAIT_KEYS 16384 /* For one command. */
#define ERROR_WAIT_KEYS "ERR too large: a command may wait for 16384 keys at most"

/* Each returns the error, or NULL. 0 stands for ever. */
const char *parse_timeout_ms(struct slice arg, uint64_t *ms);
const char *parse_timeout_seconds(struct slice arg, uint64_t *ms);

/* One of these two opens round 0 of every attempt, and each attempt awaits the same keys in the same order.
 * The first is for a command that only reads: any change of a key wakes all who await it so. */
void call_begin_wait(struct call *call, uint64_t timeout_ms);
/* For a command that takes elements from a collection of this type. Those have turns, in order of arrival. */
void call_begin_turns(struct call *call, enum value_type type, uint64_t timeout_ms);

/* Adds one step, which locks the key and registers the wait. Only call_turn() can read its result. */
void call_await(struct call *call, struct slice key);
enum txn_turn call_turn(const struct call *call, uint32_t step);

/* `return call_block(...)`: there is nothing in any key. Copies the note. */
bool call_block(struct call *call, struct slice note);
/* `return call_defer(call)`: the first key that has something says TURN_LATER. */
bool call_defer(struct call *call);

/* Whether an earlier attempt ended in call_block(), with all that it read committed; and its note. */
bool call_has_blocked(const struct call *call);
struct slice call_note(const struct call *call);
