#include "tests/unit/peers/trio.h"

struct rig *rig;
struct node *n1, *n2, *n3;

static void take(struct rig *made) {
    rig = made;
    n1 = &rig->nodes[0];
    n2 = &rig->nodes[1];
    n3 = &rig->nodes[2];
}

void trio_new(void) {
    take(rig_new(1, 3));
}

void trio_linked(void) {
    take(rig_linked(1, 3));
}

void trio_free(void) {
    rig_free(rig);
}
