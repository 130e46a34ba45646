/* The command table's rows, and finding them. */
#include "node/commands/absent.h"
#include "node/commands/table.h"

#include <criterion/criterion.h>

TestSuite(table, .timeout = 120);

Test(table, names_are_sorted_and_unique) {
    const struct command *misplaced = command_misplaced();
    cr_assert_null(misplaced, "%s", misplaced->name);
}

Test(table, a_command_is_found_by_its_whole_name_in_any_case) {
    cr_assert_str_eq(command_find(SLICE("pInG"))->name, "ping");
    cr_assert_str_eq(command_find_sub(command_find(SLICE("client")), SLICE("ID"))->name, "client|id");
    cr_assert_null(command_find(SLICE("")));
    cr_assert_null(command_find(SLICE("pin")));
    cr_assert_null(command_find(SLICE("ping\0")));
    cr_assert_null(command_find(SLICE("client|id")));
    cr_assert_null(command_find(SLICE("ping-and-more-than-any-name-holds")));
}

static void check_row(const struct command *row) {
    cr_assert_not_null(row->summary, "%s has no summary", row->name);
    cr_assert_eq(row->plan == NULL, row->reply == NULL, "%s has half a program", row->name);
    bool runs = row->local != NULL || row->plan != NULL || (row->step != NULL && row->keys.first > 0);
    cr_assert(runs || (row->subcommands != NULL && row->arity == -2), "%s cannot run", row->name);
    cr_assert(row->keys.first < abs(row->arity), "%s may lack its key", row->name);
}

Test(table, every_command_can_run_and_is_described) {
    for (const struct command *row = command_next(NULL); row != NULL; row = command_next(row)) {
        check_row(row);
        for (size_t i = 0; row->subcommands != NULL && i < row->subcommands->count; i++) {
            check_row(&row->subcommands->rows[i]);
        }
    }
}

Test(table, no_command_is_both_offered_and_listed_as_absent) {
    for (const struct command *row = command_next(NULL); row != NULL; row = command_next(row)) {
        cr_assert_not(command_is_absent(NULL, slice_of(row->name)), "%s", row->name);
        for (size_t i = 0; row->subcommands != NULL && i < row->subcommands->count; i++) {
            const char *name = row->subcommands->rows[i].name;
            cr_assert_not(command_is_absent(row->name, slice_of(strchr(name, '|') + 1)), "%s", name);
        }
    }
}
