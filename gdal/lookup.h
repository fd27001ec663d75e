// Features by their ids.

#pragma once

#include "cursor.h"

namespace spq {

/// QGIS fetches a selection, or the rows of its table, one id at a time and in rising order. Each
/// would decode the same pages again, so this reads further ahead the longer ids stay close.
class Lookup {
public:
    Lookup(const spq_table &table, const Columns &columns) : table_(table), columns_(columns) {}

    /// The feature with its unignored fields. Null if there is none, and after an error.
    std::unique_ptr<OGRFeature> find(GIntBig id);

private:
    /// Starts a scan at `id`.
    void restart(GIntBig id, Wanted wanted);

    const spq_table &table_;
    const Columns &columns_;
    std::unique_ptr<Cursor> cursor_;
    /// The cursor is at the row `last_`, in a scan of `span_` rows that ends before `end_`.
    GIntBig last_ = 0, span_ = 0, end_ = 0;
};

} // namespace spq
