#include "node/commands/mpop.h"

#include "node/resp/args.h"
#include "node/resp/reply.h"

const char *parse_mpop(const struct call *call, size_t at, const char *one_end, const char *other_end,
                       struct mpop *mpop) {
    int64_t number = 0;
    if (!arg_int64(call->argv[at++], &number) || number < 1) return "ERR numkeys should be greater than 0";
    if ((uint64_t)number >= call->argc - at) return ERROR_SYNTAX;
    *mpop = (struct mpop){(uint32_t)number, call->argv + at, call->argv[at + (size_t)number], SLICE("1")};
    if (!arg_is(mpop->end, one_end) && !arg_is(mpop->end, other_end)) return ERROR_SYNTAX;
    at += (size_t)number + 1;
    if (at + 1 < call->argc && arg_is(call->argv[at], "count")) {
        mpop->count = call->argv[at + 1];
        if (!arg_int64(mpop->count, &number) || number < 1) return "ERR count should be greater than 0";
        at += 2;
    }
    return at == call->argc ? NULL : ERROR_SYNTAX;
}
