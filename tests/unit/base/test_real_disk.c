#include "tests/unit/base/suite.h"

#include "base/io_real.h"

#include <ftw.h>
#include <stdio.h>
#include <sys/resource.h>
#include <sys/stat.h>

/* Each test has a process of its own. */
static char root[] = "/tmp/redoubt-disk-XXXXXX";
static char dir[sizeof root + 16];
static struct io *io;
static struct err err;

static int open_dir(bool read_only, struct io **opened) {
    return io_real_open(&(struct io_real_options){.dir = dir, .read_only = read_only}, opened, &err);
}

static void set_up(void) {
    cr_assert_not_null(mkdtemp(root));
    (void)snprintf(dir, sizeof dir, "%s/new/data", root);
    cr_assert_eq(open_dir(false, &io), 0, "%s", err.text);
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *place) {
    (void)status, (void)type, (void)place;
    return remove(path);
}

static void tear_down(void) {
    io_real_close(io);
    nftw(root, remove_entry, 4, FTW_DEPTH | FTW_PHYS);
}

TestSuite(real_disk, .init = set_up, .fini = tear_down, .timeout = SUITE_TIMEOUT_SECONDS);

static struct io_file *file_with(const char *name, const char *text) {
    struct io_file *file;
    cr_assert_eq(io->file_open(io, name, true, &file, &err), 0, "%s", err.text);
    cr_assert_eq(io->file_write(io, file, 0, slice_of(text), &err), 0, "%s", err.text);
    return file;
}

static void expect_contents(struct io_file *file, uint64_t offset, size_t bytes, const char *text) {
    struct buf out = {0};
    cr_assert_eq(io->file_read(io, file, offset, bytes, &out, &err), 0, "%s", err.text);
    expect_text(buf_slice(&out), text);
    buf_free(&out);
}

Test(real_disk, a_file_is_overwritten_cut_and_read_by_offset) {
    struct io_file *file = file_with("a", "0123456789");
    cr_assert_eq(io->file_write(io, file, 2, SLICE("xx"), &err), 0);
    cr_assert_eq(io->file_truncate(io, file, 6, &err), 0);
    cr_assert_eq(io->file_sync(io, file, &err), 0);
    uint64_t bytes;
    cr_assert(io->file_size(io, file, &bytes, &err) == 0 && bytes == 6);
    expect_contents(file, 1, 100, "1xx45");
    expect_contents(file, 50, 100, "");
    io->file_close(io, file);
}

Test(real_disk, a_huge_read_reserves_only_what_the_file_holds) {
    struct io_file *file = file_with("a", "short");
    expect_contents(file, 0, SIZE_MAX / 2, "short");
    io->file_close(io, file);
}

Test(real_disk, creating_a_file_that_exists_keeps_its_contents) {
    io->file_close(io, file_with("a", "kept"));
    struct io_file *file = file_with("a", "");
    expect_contents(file, 0, 100, "kept");
    io->file_close(io, file);
}

Test(real_disk, an_open_file_outlives_its_name) {
    struct io_file *file = file_with("a", "still here");
    cr_assert_eq(io->file_remove(io, "a", &err), 0);
    expect_contents(file, 0, 100, "still here");
    io->file_close(io, file);
}

static void add_name(void *names, const char *name) {
    buf_printf(names, "%s;", name);
}

Test(real_disk, a_listing_shows_the_files_as_renamed_and_no_directories) {
    io->file_close(io, file_with("z", ""));
    io->file_close(io, file_with("b", ""));
    cr_assert_eq(io->file_rename(io, "z", "a", &err), 0);
    cr_assert_eq(io->dir_sync(io, &err), 0);
    struct buf text = {0};
    buf_printf(&text, "%s/lost+found", dir);
    cr_assert_eq(mkdir(text.data, 0700), 0);
    buf_clear(&text);
    cr_assert_eq(io->dir_list(io, add_name, &text, &err), 0);
    expect_text(buf_slice(&text), "a;b;");
    buf_free(&text);
}

Test(real_disk, a_missing_file_is_named_in_the_error) {
    struct io_file *file;
    expect_error(io->file_open(io, "gone", false, &file, &err), &err, ERR_NOT_FOUND, "/new/data/gone");
    expect_error(io->file_remove(io, "gone", &err), &err, ERR_NOT_FOUND, "/new/data/gone");
}

Test(real_disk, a_write_past_the_size_limit_reports_a_full_disk) {
    struct io_file *file = file_with("a", "");
    cr_assert_eq(setrlimit(RLIMIT_FSIZE, &(struct rlimit){1024 * MIB, 1024 * MIB}), 0);
    expect_error(io->file_write(io, file, 1024 * MIB, SLICE("x"), &err), &err, ERR_FULL, "/data/a");
    io->file_close(io, file);
}

Test(real_disk, a_directory_in_use_is_refused) {
    struct io *second;
    expect_error(open_dir(false, &second), &err, ERR_IO, "in use by another process");
}

Test(real_disk, readers_share_a_directory_and_cannot_change_it) {
    io->file_close(io, file_with("a", "text"));
    io_real_close(io);
    struct io *second;
    cr_assert(open_dir(true, &io) == 0 && open_dir(true, &second) == 0, "%s", err.text);
    struct io_file *file;
    expect_error(io->file_open(io, "b", true, &file, &err), &err, ERR_IO, "Read-only");
    expect_error(io->file_remove(io, "a", &err), &err, ERR_IO, "Read-only");
    expect_error(io->file_rename(io, "a", "b", &err), &err, ERR_IO, "Read-only");
    cr_assert_eq(io->file_open(io, "a", false, &file, &err), 0);
    expect_error(io->file_write(io, file, 0, SLICE("x"), &err), &err, ERR_IO, "Read-only");
    expect_contents(file, 0, 100, "text");
    io->file_close(io, file);
    io_real_close(second);
}
