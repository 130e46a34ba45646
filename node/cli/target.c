#include "node/cli/target.h"

#include "node/cli/password.h"

enum exit_status target_read(const struct option_value *values, struct target *target, struct err *err) {
    *target = (struct target){0};
    if (address_join(values[TARGET_HOST].text, values[TARGET_PORT].number, target->address, err) != 0) {
        err_prefix(err, "%s", values[TARGET_HOST].source);
        return STATUS_USAGE;
    }
    const struct option_value *file = &values[TARGET_PASSWORD_FILE];
    if (file->given && password_read(file->text, target->password, err) != 0) return STATUS_FAILED;
    return STATUS_OK;
}
