#include "lookup.h"

#include <algorithm>
#include <numeric>

namespace spq {

/// About the rows in a page of attributes.
constexpr GIntBig MOST_AHEAD = 4096;
/// Between ids that are further apart, decoding the rows would cost more than starting anew.
constexpr GIntBig WIDEST_GAP = 512;
/// A lone id reads one row, and a third that is close to the others reads the most.
constexpr GIntBig GROWTH = 64;

void Lookup::restart(GIntBig id, Wanted wanted) {
    const bool is_close = cursor_ && id > last_ && id - last_ <= WIDEST_GAP;
    span_ = is_close ? std::min(span_ * GROWTH, MOST_AHEAD) : 1;
    end_ = std::min(id + span_, columns_.rows);
    Query query;
    query.rows.emplace(end_ - id);
    std::iota(query.rows->begin(), query.rows->end(), id);
    cursor_ = std::make_unique<Cursor>(table_, columns_, query, std::move(wanted));
}

std::unique_ptr<OGRFeature> Lookup::find(GIntBig id) {
    if (id < 0 || id >= columns_.rows) {
        return nullptr;
    }
    Wanted wanted = Wanted::unignored(columns_);
    const bool may_have_it = cursor_ && id < end_ && cursor_->reads(wanted);
    if (!(may_have_it && cursor_->step(id - last_))) {
        restart(id, std::move(wanted));
        if (!cursor_->step()) {
            cursor_.reset();
            return nullptr;
        }
    }
    last_ = id;
    return cursor_->current();
}

} // namespace spq
