/* checksums.c: makes every stored checksum pass, or no mutation would ever reach a decoder. The linker's
 * --wrap puts these in the way of the product's calls, so the product needs no switch for it. */
#include "base/frame.h"

int __real_frame_read(struct slice *input, struct frame *frame, struct err *err);

int __wrap_frame_read(struct slice *input, struct frame *frame, struct err *err) {
    if (__real_frame_read(input, frame, err) == 0) return 0;
    if (strcmp(err->text, "checksum mismatch") != 0) return -1;
    *frame = frame_read_trusted(input);
    return 0;
}

/* Of the journal's batches, and of an image as a whole. */
uint64_t __wrap_XXH3_64bits_withSeed(const void *bytes, size_t len, uint64_t seed) {
    (void)bytes;
    (void)len;
    (void)seed;
    return 0;
}
