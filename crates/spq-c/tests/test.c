/* Run in an empty folder. Arrow's structs come from GDAL's copy of their header. */

#include <errno.h>
#include <ogr_recordbatch.h>
#include <spatial_parquet.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define ROWS 3000
#define POINT_BYTES 21
#define CHECK(condition) check(condition, #condition, __LINE__)
#define SUCCEEDS(call) succeeds(call, __LINE__)
#define FAILS(call, code, words) fails(call, code, words, __LINE__)

static void check(bool holds, const char *what, int line) {
    if (!holds) {
        fprintf(stderr, "line %d: %s\n", line, what);
        exit(1);
    }
}

static void succeeds(spq_error *error, int line) {
    check(!error, error ? error->message : "", line);
}

static void fails(spq_error *error, int code, const char *words, int line) {
    check(error, "it did not fail", line);
    check(error->code == code && strstr(error->message, words), error->message, line);
    spq_free_error(error);
}

/* Row n has the number n, a letter, and a point at n % 100, n / 100. */

static int64_t numbers[ROWS];
static int32_t letter_offsets[ROWS + 1], point_offsets[ROWS + 1];
static uint8_t letters[ROWS], points[ROWS][POINT_BYTES];
static int batches_left, streams_alive;
static bool ends_badly;

static void make_rows(void) {
    for (int n = 0; n < ROWS; n++) {
        const double xy[2] = {n % 100, n / 100};
        numbers[n] = n;
        letters[n] = 'a' + n % 26;
        points[n][0] = points[n][1] = 1;
        memcpy(&points[n][5], xy, sizeof xy);
        letter_offsets[n + 1] = n + 1;
        point_offsets[n + 1] = (n + 1) * POINT_BYTES;
    }
}

static void release_schema(struct ArrowSchema *schema) { schema->release = NULL; }

static void release_array(struct ArrowArray *array) { array->release = NULL; }

static int get_schema(struct ArrowArrayStream *stream, struct ArrowSchema *out) {
    static struct ArrowSchema fields[] = {
        {.format = "l", .name = "n", .release = release_schema},
        {.format = "u", .name = "letter", .release = release_schema},
        {.format = "z", .name = "geometry", .release = release_schema}};
    static struct ArrowSchema *children[] = {fields, fields + 1, fields + 2};
    (void)stream;
    *out = (struct ArrowSchema){
        .format = "+s", .n_children = 3, .children = children, .release = release_schema};
    return 0;
}

static int get_next(struct ArrowArrayStream *stream, struct ArrowArray *out) {
    static const void *buffers[][3] = {
        {NULL, numbers}, {NULL, letter_offsets, letters}, {NULL, point_offsets, points}};
    static struct ArrowArray columns[] = {
        {.length = ROWS, .n_buffers = 2, .buffers = buffers[0], .release = release_array},
        {.length = ROWS, .n_buffers = 3, .buffers = buffers[1], .release = release_array},
        {.length = ROWS, .n_buffers = 3, .buffers = buffers[2], .release = release_array}};
    static struct ArrowArray *children[] = {columns, columns + 1, columns + 2};
    (void)stream;
    *out = (struct ArrowArray){.length = ROWS,
                               .n_buffers = 1,
                               .buffers = buffers[0],
                               .n_children = 3,
                               .children = children};
    out->release = batches_left-- > 0 ? release_array : NULL;
    return !out->release && ends_badly ? EIO : 0;
}

static const char *get_last_error(struct ArrowArrayStream *stream) {
    (void)stream;
    return "made to fail";
}

static void release_stream(struct ArrowArrayStream *stream) {
    stream->release = NULL;
    streams_alive--;
}

static spq_error *write_rows(const char *path, const char *option) {
    struct ArrowArrayStream rows = {get_schema, get_next, get_last_error, release_stream, NULL};
    batches_left = streams_alive = 1;
    spq_error *error = spq_write(path, &rows, (const char *[]){option, NULL});
    CHECK(streams_alive == 0 && !rows.release);
    return error;
}

static void test_writing(void) {
    spq_table *table = NULL;
    FAILS(write_rows("t.parquet", "colour=red"), SPQ_INVALID, "colour");
    FAILS(write_rows("t.parquet", "effort=most"), SPQ_INVALID, "fast, default, max");
    FAILS(write_rows("none/t.parquet", NULL), SPQ_IO, "none/t.parquet");
    FAILS(write_rows(NULL, NULL), SPQ_INVALID, "`path` is null");
    letters[7] = 0xff;
    FAILS(write_rows("t.parquet", NULL), SPQ_INVALID, "column `letter`");
    letters[7] = 'h';
    ends_badly = true;
    FAILS(write_rows("t.parquet", NULL), SPQ_INVALID, "made to fail");
    ends_badly = false;
    FAILS(spq_open("t.parquet", &table), SPQ_IO, "t.parquet");
    CHECK(!table);

    SUCCEEDS(write_rows("t.parquet", "sort=none"));
    FAILS(write_rows("t.parquet", NULL), SPQ_IO, "already exists");
}

/* Releases the stream. Returns its rows, and adds up a column of 64-bit integers unless that is -1.
 */
static int64_t drain(struct ArrowArrayStream *stream, int column, int64_t *sum) {
    struct ArrowArray batch;
    int64_t rows = *sum = 0;
    for (;; batch.release(&batch)) {
        CHECK(stream->get_next(stream, &batch) == 0);
        if (!batch.release) {
            stream->release(stream);
            return rows;
        }
        rows += batch.length;
        for (int64_t row = 0; column >= 0 && row < batch.length; row++) {
            const struct ArrowArray *own = batch.children[column];
            *sum += ((const int64_t *)own->buffers[1])[own->offset + row];
        }
    }
}

static bool gives(const spq_table *table, spq_query query, int column, int64_t rows, int64_t sum) {
    struct ArrowArrayStream stream;
    int64_t found;
    query.size = sizeof query;
    SUCCEEDS(spq_scan(table, &query, &stream));
    return drain(&stream, column, &found) == rows && found == sum;
}

static void test_reading(void) {
    const double window[] = {1, 2, 2, 3};
    const char *json, *none[] = {NULL}, *just_n[] = {"n", NULL};
    struct ArrowArrayStream stream;
    struct ArrowSchema schema;
    spq_table *table;
    int64_t sum;

    SUCCEEDS(spq_open("t.parquet", &table));
    SUCCEEDS(spq_describe(table, &json));
    CHECK(strstr(json, "\"rows\":3000,") && strstr(json, ",99.0,29.0],\"primary\":2,"));
    CHECK(gives(table, (spq_query){.window = window}, 0, 4, 201 + 202 + 301 + 302));
    CHECK(gives(table, (spq_query){.mask = points[77], .mask_size = POINT_BYTES}, 0, 1, 77));
    CHECK(gives(table, (spq_query){.filter = "n < 30 AND letter = 'b'"}, 0, 2, 1 + 27));
    CHECK(gives(table, (spq_query){.columns = none}, -1, ROWS, 0));
    const spq_query by_number = {.rows = (uint64_t[]){2999, 5, 5, ROWS},
                                 .row_count = 4,
                                 .columns = just_n,
                                 .number_column = "at"};
    CHECK(gives(table, by_number, 1, 2, 2999 + 5));

    FAILS(spq_scan(table, &(spq_query){.size = 0}, &stream), SPQ_INVALID, "size");
    FAILS(spq_scan(table, &(spq_query){.size = sizeof(spq_query), .filter = "m = 1"}, &stream),
          SPQ_INVALID, "`m`");
    FAILS(spq_scan(NULL, NULL, &stream), SPQ_INVALID, "`table` is null");

    SUCCEEDS(spq_scan(table, NULL, &stream));
    spq_close(table);
    CHECK(stream.get_schema(&stream, &schema) == 0);
    CHECK(schema.n_children == 3 && strcmp(schema.children[2]->name, "geometry") == 0);
    schema.release(&schema);
    CHECK(drain(&stream, 0, &sum) == ROWS && sum == ROWS * (ROWS - 1) / 2);
    spq_close(NULL);
    spq_free_error(NULL);
}

static int window_warnings;

static void count_warning(const char *message) {
    CHECK(strstr(message, "misses the data"));
    window_warnings++;
}

static void test_warnings(void) {
    const spq_query inside = {.window = (double[]){0, 0, 0, 0}};
    const spq_query outside = {.window = (double[]){0, 50, 1, 51}};
    spq_table *table;

    spq_set_warning_handler(count_warning);
    SUCCEEDS(spq_open("t.parquet", &table));
    CHECK(gives(table, inside, 0, 1, 0) && window_warnings == 0);
    CHECK(gives(table, outside, 0, 0, 0) && window_warnings == 1);
    CHECK(gives(table, outside, 0, 0, 0) && window_warnings == 1);
    spq_close(table);
    spq_set_warning_handler(NULL);
}

static uint8_t stored[1 << 16];
static _Atomic int files_alive;

static const char *read_stored(void *context, size_t count, const uint64_t *offsets,
                               const size_t *lengths, void *const *buffers) {
    for (size_t range = 0; context && range < count; range++) {
        memcpy(buffers[range], (uint8_t *)context + offsets[range], lengths[range]);
    }
    return context ? NULL : "the line is down";
}

static void release_stored(void *context) {
    (void)context;
    files_alive--;
}

static spq_error *open_twice(uint64_t size, void *second, spq_table **table) {
    const spq_file files[] = {
        {"top/k=1/a.parquet", size, false, stored, read_stored, release_stored},
        {"top/k=2/b.parquet", size, true, second, read_stored, release_stored}};
    files_alive += 2;
    return spq_open_files(files, 2, "top", table);
}

static void test_files_of_our_own(void) {
    FILE *file = fopen("t.parquet", "rb");
    const size_t size = fread(stored, 1, sizeof stored, file);
    struct ArrowArrayStream stream;
    struct ArrowArray batch;
    spq_table *table;
    fclose(file);

    FAILS(open_twice(size, NULL, &table), SPQ_IO, "top/k=2/b.parquet: the line is down");
    FAILS(open_twice(size - 1, stored, &table), SPQ_DAMAGED, "top/k=1/a.parquet");
    CHECK(files_alive == 0);
    SUCCEEDS(open_twice(size, stored, &table));
    CHECK(gives(table, (spq_query){.filter = "k = 2 AND n = 9"}, 0, 1, 9));
    spq_close(table);

    stored[40] ^= 1;
    SUCCEEDS(open_twice(size, stored, &table));
    SUCCEEDS(spq_scan(table, NULL, &stream));
    CHECK(stream.get_next(&stream, &batch) != 0 &&
          strstr(stream.get_last_error(&stream), "checksum"));
    stream.release(&stream);
    spq_close(table);

    memset(stored, 'x', sizeof stored);
    FAILS(open_twice(size, stored, &table), SPQ_NOT_SPATIAL_PARQUET, "top/k=1/a.parquet");
}

/* With an argument, it only opens that path. */
int main(int count, char **arguments) {
    if (count > 1) {
        spq_table *table;
        SUCCEEDS(spq_open(arguments[1], &table));
        spq_close(table);
        return 0;
    }
    make_rows();
    test_writing();
    test_reading();
    test_warnings();
    test_files_of_our_own();
    return 0;
}
