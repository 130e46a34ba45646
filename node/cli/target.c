#include "node/cli/target.h"

#include "base/real/tls_context.h"
#include "node/cli/password.h"

int target_check_tls(const struct target_tls *tls, struct err *err) {
    SSL_CTX *context = NULL;
    int status = tls->ca_file != NULL ? tls_context_for_client(tls->ca_file, &context, err) : 0;
    SSL_CTX_free(context);
    return status;
}

int target_read_access(const struct option_value *values, struct target *target, struct err *err) {
    const struct option_value *file = &values[TARGET_PASSWORD_FILE];
    if (file->given && password_read(file->text, target->password, err) != 0) return -1;
    struct target_tls *tls = &target->tls;
    tls->ca_file = values[TARGET_TLS_CA].text;
    tls->trusts_loopback = values[TARGET_TLS_LOCAL].given;
    tls->on = values[TARGET_TLS].given || tls->ca_file != NULL || tls->trusts_loopback;
    return target_check_tls(tls, err);
}

enum exit_status target_read(const struct option_value *values, struct target *target, struct err *err) {
    *target = (struct target){0};
    if (address_join(values[TARGET_HOST].text, values[TARGET_PORT].number, target->address, err) != 0) {
        err_prefix(err, "%s", values[TARGET_HOST].source);
        return STATUS_USAGE;
    }
    return target_read_access(values, target, err) == 0 ? STATUS_OK : STATUS_FAILED;
}
