// The library's Arrow stream, as GDAL's users expect it. No values are copied.

#pragma once

#include "cursor.h"

namespace spq {

/// A child array to keep, and which of its own children to keep. An empty list keeps all.
struct Pick {
    size_t from;
    std::vector<Pick> members = {};
};

class Stream {
public:
    /// `options` are those of OGRLayer::GetArrowStream. The first `skipped` rows are left out.
    Stream(const spq_table &table, const Columns &columns, const Query &query, CSLConstList options,
           GIntBig skipped);

    /// The stream's schema. The stream must not have failed.
    Owned<ArrowSchema> schema() const;

    /// The next batch, or a released array at the end and after an error.
    Owned<ArrowArray> next();

    bool has_failed() const { return !rows_ || !rows_->failure.empty(); }

private:
    template <class T> std::vector<Owned<T>> columns(const std::shared_ptr<const T> &whole) const;

    bool has_ids_, is_geoarrow_;
    int64_t most_rows_;
    std::unique_ptr<Rows> rows_;
    std::vector<Pick> picks_;
    std::shared_ptr<const ArrowArray> batch_;
    /// The next row, counted from the start of the batch. It may lie in a later one.
    int64_t at_;
};

} // namespace spq
