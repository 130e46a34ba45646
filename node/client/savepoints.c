#include "node/client/savepoints.h"

#include "base/check.h"

void savepoints_add(struct savepoints *savepoints, struct txn *txn, struct slice name) {
    size_t number = txn_savepoint(txn);
    ASSERT(number == savepoints->ends.count, "every savepoint has a name");
    buf_reserve(&savepoints->names, 0); /* An empty name needs an address too. */
    buf_add_slice(&savepoints->names, name);
    *VEC_PUSH(&savepoints->ends) = savepoints->names.len;
}

bool savepoints_return_to(struct savepoints *savepoints, struct txn *txn, struct slice name) {
    for (size_t i = savepoints->ends.count; i-- > 0;) {
        size_t start = i > 0 ? savepoints->ends.items[i - 1] : 0, end = savepoints->ends.items[i];
        if (!slice_equal((struct slice){savepoints->names.data + start, end - start}, name)) continue;
        txn_rollback_to(txn, i);
        savepoints->ends.count = i + 1;
        savepoints->names.len = end;
        return true;
    }
    return false;
}

void savepoints_free(struct savepoints *savepoints) {
    buf_free(&savepoints->names);
    VEC_FREE(&savepoints->ends);
}
