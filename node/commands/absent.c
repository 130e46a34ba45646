#include "node/commands/absent.h"

#include <strings.h>

const struct absent_group absent_groups[] = {
    {"Keys", "dump migrate object restore restore-asking sort sort_ro swapdb"},
    {"Consumer groups of streams", "xack xautoclaim xclaim xgroup xinfo|consumers xpending xreadgroup"},
    {"Geospatial indexes", "geoadd geodist geohash geopos georadius georadius_ro georadiusbymember "
                           "georadiusbymember_ro geosearch geosearchstore"},
    {"HyperLogLog", "pfadd pfcount pfdebug pfmerge pfselftest"},
    {"Functions, and debugging scripts",
     "fcall fcall_ro function|delete function|dump "
     "function|kill function|load function|restore function|stats script|debug"},
    {"Connections", "client|caching client|getredir client|no-evict client|pause client|reply "
                    "client|tracking client|trackinginfo client|unpause"},
    {"Redis's persistence and replication",
     "bgrewriteaof bgsave failover lastsave psync replconf replicaof save slaveof sync"},
    {"Administration", "acl command|getkeysandflags config|rewrite debug latency lolwut memory module "
                       "monitor shutdown"},
    {NULL, NULL},
};

static bool names_match(struct slice listed, const char *parent, struct slice name) {
    size_t skipped = parent != NULL ? strlen(parent) + 1 : 0;
    if (listed.len != skipped + name.len) return false;
    if (parent != NULL &&
        (memcmp(listed.data, parent, skipped - 1) != 0 || listed.data[skipped - 1] != '|')) {
        return false;
    }
    return strncasecmp(listed.data + skipped, name.data, name.len) == 0;
}

bool command_is_absent(const char *parent, struct slice name) {
    for (const struct absent_group *group = absent_groups; group->title != NULL; group++) {
        for (const char *at = group->names; *at != '\0'; at += strspn(at, " ")) {
            struct slice listed = {at, strcspn(at, " ")};
            if (names_match(listed, parent, name)) return true;
            at += listed.len;
        }
    }
    return false;
}
