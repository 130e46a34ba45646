/* redis_library.h: the `redis` table of scripts, and the other functions that belong to the job (job.h). */
#pragma once

#include "node/scripts/vm.h"

/* Adds them to the globals. */
void redis_library_open(lua_State *lua);
