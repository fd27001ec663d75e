/* Reads and writes Spatial Parquet, with rows as Arrow C streams.
 *
 * Text is UTF-8 and ends with a zero. Unless a comment says otherwise, a pointer must not be NULL,
 * stays the caller's, and is not used after the call returns. Any number of threads may use one
 * table at once.
 */

#ifndef SPATIAL_PARQUET_H
#define SPATIAL_PARQUET_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Defined by Arrow's C stream interface, as in <arrow/c/abi.h> or GDAL's <ogr_recordbatch.h>. */
struct ArrowArrayStream;

/* Later releases may add codes. */
enum {
    SPQ_OTHER = 1,
    SPQ_IO = 2,                  /* Reading or writing failed. */
    SPQ_INVALID = 3,             /* An argument or a given row cannot be used. */
    SPQ_NOT_SPATIAL_PARQUET = 4, /* The file is something else. */
    SPQ_DAMAGED = 5              /* Its bytes are not those that were written. */
};

/* A function that can fail returns NULL, or an error that the caller must give to spq_free_error.
 * After an error, its outputs are as they were. */
typedef struct spq_error {
    int code;
    const char *message; /* The place and the cause. It lives as long as the error. */
} spq_error;

/* Takes NULL too. */
void spq_free_error(spq_error *error);

/* Sets the function that gets the whole process's warnings. By default, and after NULL, they are
 * printed to standard error. The handler is called during the call that warns, on that call's
 * thread, and `message` lasts until the handler returns.
 *
 * Opening warns of a folder that has lost a file. spq_scan warns, once for each table, of a window
 * that misses the data or has an impossible latitude. spq_write warns as `spq convert` does. */
void spq_set_warning_handler(void (*handler)(const char *message));

/* One file, or several as one. */
typedef struct spq_table spq_table;

/* Opens a file, folder, glob or URL. The caller must give `*table` to spq_close. */
spq_error *spq_open(const char *path, spq_table **table);

/* A file whose bytes the caller fetches. Its functions may be called on any thread, and `read` on
 * several at once. */
typedef struct spq_file {
    const char *name;
    uint64_t size;
    bool is_remote; /* If so, it is asked for fewer and larger ranges. */
    void *context;  /* The library's from the call that it is given to, even if that fails. */
    /* Fills each of the library's buffers from its offset. Returns NULL, or a message that must
     * last until this thread's next call of either function. */
    const char *(*read)(void *context, size_t count, const uint64_t *offsets, const size_t *lengths,
                        void *const *buffers);
    /* Called once, when neither the table nor any scan needs the file. May be NULL. */
    void (*release)(void *context);
} spq_file;

/* As spq_open. `folder` may be NULL. Otherwise give all the files below it, hidden ones too:
 * those that spq_open would read are read, and the `key=value` folders in their names become
 * columns. */
spq_error *spq_open_files(const spq_file *files, size_t count, const char *folder,
                          spq_table **table);

/* Takes NULL too. Scans that have begun go on working. */
void spq_close(spq_table *table);

/* Sets `*json` to an object that lives as long as the table. Later releases may add members.
 *
 *   rows            Their number.
 *   primary         The position of the geometry column that is sorted and indexed.
 *   extent          Its xmin, ymin, xmax and ymax, or null if they are unknown or not finite.
 *   geometry_types  For each column, null if it is an attribute, or else names such as "Point Z".
 *                   There are none if they are unknown.
 *
 * The columns' names, types and CRSs are in a scan's schema, which takes no reading. */
spq_error *spq_describe(const spq_table *table, const char **json);

/* Which rows and columns to read. Any pointer may be NULL, and then narrows nothing. */
typedef struct spq_query {
    size_t size;          /* sizeof(spq_query), so that later releases can add members. */
    const double *window; /* xmin, ymin, xmax and ymax, which a row's box must touch. */
    bool exact;           /* Tests the geometry itself against the window. */
    const uint8_t *mask;  /* WKB, which a row's geometry must touch. */
    size_t mask_size;
    const char *filter;   /* A condition in SQL. */
    const uint64_t *rows; /* Numbers from 0. Their rows come once each, in the table's order. */
    size_t row_count;
    const char *const *columns; /* Names, ending with NULL. With none, batches only have lengths. */
    const char *number_column;  /* Adds a last column of this name, with the rows' numbers. */
} spq_query;

/* Fills `*rows`, which the caller must release. Geometry is `geoarrow.wkb` with its CRS, which is
 * a code or PROJJSON wherever the stored one can be put so. Pages are read as batches are pulled,
 * so damage is an error of the stream. `query` may be NULL. */
spq_error *spq_scan(const spq_table *table, const spq_query *query, struct ArrowArrayStream *rows);

/* Writes a file or folder, which appears whole or not at all. It releases `rows` even if it fails,
 * and may pull from it on another thread. Geometry is any GeoArrow column, or WKB that is named
 * `geometry`.
 *
 * `options` is NULL, or ends with NULL. Each is `name=value` for a flag of `spq convert` that says
 * how to write, with underscores for hyphens: `force=true`, `sort_group=1000`. `geometry=NAME`
 * names the column to sort by. */
spq_error *spq_write(const char *path, struct ArrowArrayStream *rows, const char *const *options);

#ifdef __cplusplus
}
#endif

#endif
