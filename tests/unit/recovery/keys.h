/* keys.h: reads and sets a segment's keys as a command would. */
#pragma once

#include "partition/step.h"

void key_set(struct segment *segment, const struct hash_secret *secret, struct changes *changes,
             const char *name, struct slice bytes);
/* Adds to the end of the key's value, so that a redo which is left out shows. */
void key_append(struct segment *segment, const struct hash_secret *secret, struct changes *changes,
                const char *name, struct slice bytes);
/* Empty if the key is absent. Borrowed until it changes. */
struct slice key_get(struct segment *segment, const struct hash_secret *secret, const char *name);
