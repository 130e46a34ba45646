#include "tests/sim/model.h"

#include "base/check.h"

bool expiry_choices_next(struct expiry_choices *choices) {
    while (choices->asked > 0) {
        uint64_t last = UINT64_C(1) << --choices->asked;
        choices->answers ^= last;
        if ((choices->answers & last) == 0) continue;
        choices->asked = 0;
        return true;
    }
    return false;
}

key_set operation_keys(const struct operation *operation) {
    key_set keys = 0;
    for (size_t i = 0; i < operation->actions.count; i++) keys |= action_keys(&operation->actions.items[i]);
    return keys;
}

static bool expires(const struct cell *cell, const struct operation *operation, const struct action *action,
                    struct expiry_choices *choices) {
    if (cell->deadline_ms == 0 || operation->latest_wall_ms < cell->deadline_ms) return false;
    if (operation->earliest_wall_ms > cell->deadline_ms) return true;
    if (action->kind == ACTION_READ) return action->cell.value == 0;
    if (action->kind == ACTION_SET || action->kind == ACTION_DELETE) return false;
    ASSERT(choices->asked < 64, "an operation has few actions");
    return (choices->answers >> choices->asked++ & 1) != 0;
}

static bool count_fits(const struct model *model, const struct action *action) {
    uint32_t count = 0;
    for (uint32_t key = 0; key < MODEL_KEYS; key++) {
        count += (action->keys >> key & 1) != 0 && model->cells[key].value != 0;
    }
    return action->fewest <= count && count <= action->most;
}

static bool act(struct model *model, struct shelf *shelf, struct model *saved, const struct action *action,
                bool uncertain) {
    struct cell *cell = &model->cells[action->key];
    switch (action->kind) {
    case ACTION_READ:
        return cell->value == action->cell.value;
    case ACTION_DEADLINE:
        return cell->deadline_ms == action->cell.deadline_ms;
    case ACTION_LENGTH:
        return uncertain || cell->bytes == action->cell.bytes;
    case ACTION_COUNT:
        return uncertain || count_fits(model, action);
    case ACTION_QUERY:
    case ACTION_DEED:
        return deed_apply(&action->deed, action->kind == ACTION_DEED, model, shelf);
    case ACTION_SAVE:
        saved[action->savepoint] = *model;
        break;
    case ACTION_RESTORE:
        *model = saved[action->savepoint];
        break;
    case ACTION_SET:
        *cell = action->cell;
        cell->value = value_with_token(0, action->cell.value);
        break;
    case ACTION_APPEND:
        cell->value = value_with_token(cell->value, action->cell.value);
        cell->bytes += action->cell.bytes;
        break;
    case ACTION_ADD:
        cell->value += action->cell.value;
        break;
    case ACTION_DELETE:
        *cell = (struct cell){0};
        break;
    case ACTION_EXPIRE:
        if (cell->value != 0) cell->deadline_ms = action->cell.deadline_ms;
        break;
    }
    return true;
}

bool model_apply(struct model *model, struct shelf *shelf, const struct operation *operation,
                 key_set uncertain, struct expiry_choices *choices) {
    struct model before = *model, saved[MODEL_SAVEPOINTS];
    for (size_t i = 0; i < operation->actions.count; i++) {
        const struct action *action = &operation->actions.items[i];
        for (key_set rest = action_keys(action); rest != 0; rest &= rest - 1) {
            struct cell *cell = &model->cells[__builtin_ctz(rest)];
            if (expires(cell, operation, action, choices)) *cell = (struct cell){0};
        }
        if (!act(model, shelf, saved, action, (action_keys(action) & uncertain) != 0)) return false;
    }
    if (operation->rolled_back) *model = before;
    return true;
}
