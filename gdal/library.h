// The C interface, with its errors as GDAL's.

#pragma once

#include "arrow.h"

#include <spatial_parquet.h>

#include <array>
#include <optional>

namespace spq {

using Table = std::unique_ptr<spq_table, void (*)(spq_table *)>;

/// Makes the library keep each thread's warnings for `succeeded` or `take_warnings`. They cannot go
/// to GDAL at once: on the writer's thread, the host's error handler may block or be missing.
void collect_warnings();

/// The warnings of this thread's calls that have not been reported yet.
std::vector<std::string> take_warnings();

void report_warnings(const std::vector<std::string> &warnings);

/// Reports this thread's warnings. Reports and frees the error, if there is one.
bool succeeded(spq_error *error);

/// C strings that last as long as `texts`, and a null.
std::vector<const char *> pointers_to(const std::vector<std::string> &texts);

/// An spq_query that owns its parts.
struct Query {
    /// A window that tests shapes and not only boxes, as GDAL's spatial filters do.
    std::optional<std::array<double, 4>> window;
    std::vector<uint8_t> mask;
    std::string filter;
    std::optional<std::vector<uint64_t>> rows;
    std::optional<std::vector<std::string>> columns;
    std::string number_column;
};

/// A scan under way.
class Rows {
public:
    /// Starts a scan, or returns null after an error. A filter that the library refuses is left
    /// out, since GDAL tests rows again.
    static std::unique_ptr<Rows> scan(const spq_table &table, const Query &query);

    /// The next batch, which is never empty. Null at the end and after an error.
    std::shared_ptr<const ArrowArray> next();

    std::shared_ptr<const ArrowSchema> schema;
    /// The error's message, if the scan has failed.
    std::string failure;

private:
    Owned<ArrowArrayStream> stream_;
};

/// Replaces `batch` by the next ones of `rows` until it has the row `at`, which counts from its
/// start and is moved back to match. False at the end, after an error, and if `rows` is null.
bool advance(Rows *rows, std::shared_ptr<const ArrowArray> &batch, int64_t &at);

} // namespace spq
