/* commands.h: the subcommands of REDOUBT with which `redoubt backup` and `redoubt restore` do their work. */
#pragma once

#include "node/commands/command.h"

#define ERROR_SOURCE_LOST "ERR source lost"
#define ERROR_POINT_LOST "ERR point lost"

/* `local` commands. All but RESTORE-STATE answer later, and the session waits. */
void backup_run_begin(struct session *session, size_t argc, const struct slice *argv, struct buf *out);
void backup_run_read(struct session *session, size_t argc, const struct slice *argv, struct buf *out);
void restore_run_state(struct session *session, size_t argc, const struct slice *argv, struct buf *out);
void restore_run_mark(struct session *session, size_t argc, const struct slice *argv, struct buf *out);

/* Programs, and the operations that their steps run. */
bool restore_plan_count(struct call *call);
bool restore_plan_load(struct call *call);
bool restore_plan_clear(struct call *call);
void restore_step_count(struct step *step);
void restore_step_load(struct step *step);
void restore_step_clear(struct step *step);
