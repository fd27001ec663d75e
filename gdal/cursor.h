// A scan as features.

#pragma once

#include "columns.h"

namespace spq {

/// Which of a layer's fields and geometry fields to read.
struct Wanted {
    /// All fields, or none.
    Wanted(const Columns &columns, bool all);

    /// The fields that the layer's user has not asked to ignore.
    static Wanted unignored(const Columns &columns);

    /// The top-level columns that hold the wanted fields, in order.
    std::vector<size_t> holders(const Columns &columns) const;

    /// `query` with those columns, and then the rows' numbers.
    Query added_to(Query query, const Columns &columns) const;

    std::vector<bool> fields, geometries;
};

class Cursor {
public:
    Cursor(const spq_table &table, const Columns &columns, const Query &query, Wanted wanted);

    /// The next feature. Null at the end and after an error.
    std::unique_ptr<OGRFeature> next() { return step() ? current() : nullptr; }

    /// Moves by some rows. False at the end, after an error, and if the row is in a batch that has
    /// been passed.
    bool step(int64_t rows = 1);

    /// The feature that the last step has reached.
    std::unique_ptr<OGRFeature> current() const;

    bool reads(const Wanted &wanted) const {
        return wanted.fields == wanted_.fields && wanted.geometries == wanted_.geometries;
    }

    bool has_failed() const { return !rows_ || !rows_->failure.empty(); }

private:
    Value column(size_t place) const;
    void read_field(OGRFeature &feature, int field) const;
    bool read_geometry(OGRFeature &feature, int field) const;

    const Columns &columns_;
    Wanted wanted_;
    std::unique_ptr<Rows> rows_;
    /// Where each of the table's columns is in a batch.
    std::vector<size_t> places_;
    std::optional<Type> row_;
    std::shared_ptr<const ArrowArray> batch_;
    /// The current row's place in the batch.
    int64_t at_ = -1;
};

} // namespace spq
