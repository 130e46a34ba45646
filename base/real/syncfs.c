#include "base/real/syncfs.h"

#include "base/mem.h"

#include <linux/magic.h>
#include <stdio.h>
#include <string.h>
#include <sys/statfs.h>
#include <sys/utsname.h>
#include <unistd.h>

/* Another program's writes are flushed along with ours, and must not hold those up for long. */
#define MOST_UNWRITTEN_BYTES (64 * MIB)

/* Before Linux 5.17, syncfs() could hide an error. */
static bool kernel_reports_errors(void) {
    struct utsname system;
    if (uname(&system) != 0) return false;
    char *rest = NULL;
    unsigned long major = strtoul(system.release, &rest, 10);
    return major > 5 || (major == 5 && *rest == '.' && strtoul(rest + 1, NULL, 10) >= 17);
}

/* Others, such as those in user space, may take syncfs() for a hint. */
static bool is_known_file_system(int dir_fd) {
    struct statfs status;
    return fstatfs(dir_fd, &status) == 0 &&
           (status.f_type == EXT4_SUPER_MAGIC || status.f_type == XFS_SUPER_MAGIC);
}

static uint64_t bytes_after(const char *text, const char *label) {
    const char *at = strstr(text, label);
    return at != NULL ? strtoull(at + strlen(label), NULL, 10) * KIB : MOST_UNWRITTEN_BYTES;
}

static bool little_is_unwritten(void) {
    FILE *file = fopen("/proc/meminfo", "re");
    if (file == NULL) return false;
    char text[2 * KIB];
    text[fread(text, 1, sizeof text - 1, file)] = 0;
    (void)fclose(file);
    return bytes_after(text, "\nDirty:") + bytes_after(text, "\nWriteback:") < MOST_UNWRITTEN_BYTES;
}

bool syncfs_suits(int dir_fd) {
    return kernel_reports_errors() && is_known_file_system(dir_fd) && little_is_unwritten();
}

/* ext4 without a journal writes its last metadata after it has emptied the disk's cache. The second call
 * empties that again. */
int syncfs_flush(int dir_fd) {
    return syncfs(dir_fd) == 0 ? fsync(dir_fd) : -1;
}
