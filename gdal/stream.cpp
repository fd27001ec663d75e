#include "stream.h"

#include <algorithm>

namespace spq {
namespace {

void add_path(std::vector<Pick> &picks, const size_t *step, const size_t *end) {
    if (step != end) {
        if (picks.empty() || picks.back().from != *step) {
            picks.push_back({*step});
        }
        add_path(picks.back().members, step + 1, end);
    }
}

/// Each part keeps `whole` alive, since a consumer may move it out and release its parent.
template <class T>
std::vector<Owned<T>> views(const T &parent, const std::vector<Pick> &picks,
                            const std::shared_ptr<const void> &whole) {
    std::vector<Owned<T>> children;
    for (size_t at = 0;
         at < (picks.empty() ? static_cast<size_t>(parent.n_children) : picks.size()); at++) {
        const Pick &pick = picks.empty() ? Pick{at} : picks[at];
        const T &child = *parent.children[pick.from];
        children.push_back(assemble(child, views(child, pick.members, whole), whole));
    }
    return children;
}

/// GDAL asks a dictionary's values whether the field can be null.
void allow_null_values(const ArrowSchema &field) {
    if (field.dictionary) {
        field.dictionary->flags |= ARROW_FLAG_NULLABLE;
    }
    std::for_each_n(field.children, field.n_children, [](auto *own) { allow_null_values(*own); });
}

/// The wanted columns, with only the wanted members of structs.
std::vector<Pick> picks_of(const Wanted &wanted, const Columns &columns) {
    std::vector<Pick> picks, by_column;
    for (size_t field = 0; field < wanted.fields.size(); field++) {
        const std::vector<size_t> &path = columns.fields[field].path;
        add_path(by_column, path.data(), path.data() + (wanted.fields[field] ? path.size() : 0));
    }
    auto next = by_column.begin();
    for (const size_t column : wanted.holders(columns)) {
        const bool has_fields = next != by_column.end() && next->from == column;
        picks.push_back({picks.size(), has_fields ? next++->members : std::vector<Pick>()});
    }
    return picks;
}

} // namespace

Stream::Stream(const spq_table &table, const Columns &columns, const Query &query,
               CSLConstList options, GIntBig skipped)
    : has_ids_(CPLFetchBool(options, "INCLUDE_FID", true)),
      is_geoarrow_(
          EQUAL(CSLFetchNameValueDef(options, "GEOMETRY_METADATA_ENCODING", "OGC"), "GEOARROW")),
      most_rows_(std::max<GIntBig>(
          CPLAtoGIntBig(CSLFetchNameValueDef(options, "MAX_FEATURES_IN_BATCH", "65536")), 1)),
      at_(skipped) {
    const Wanted wanted = Wanted::unignored(columns);
    Query own_query = wanted.added_to(query, columns);
    own_query.number_column = has_ids_ ? own_query.number_column : "";
    rows_ = Rows::scan(table, own_query);
    picks_ = picks_of(wanted, columns);
    if (has_ids_) {
        picks_.insert(picks_.begin(), Pick{picks_.size()});
    }
}

template <class T>
std::vector<Owned<T>> Stream::columns(const std::shared_ptr<const T> &whole) const {
    return picks_.empty() ? std::vector<Owned<T>>() : views(*whole, picks_, whole);
}

Owned<ArrowSchema> Stream::schema() const {
    std::vector<Owned<ArrowSchema>> fields;
    for (Owned<ArrowSchema> &field : columns(rows_->schema)) {
        const bool is_geometry = decode_metadata(field.metadata)[EXTENSION_NAME] == "geoarrow.wkb";
        if (has_ids_ && fields.empty()) {
            field.format = "l";
        }
        allow_null_values(field);
        fields.push_back(is_geometry && !is_geoarrow_
                             ? make_field(field.format, field.name, {{EXTENSION_NAME, "ogc.wkb"}})
                             : std::move(field));
    }
    return make_field("+s", "", {}, std::move(fields));
}

Owned<ArrowArray> Stream::next() {
    if (!advance(rows_.get(), batch_, at_)) {
        return {};
    }
    ArrowArray piece = *batch_;
    piece.length = std::min(most_rows_, batch_->length - at_);
    std::vector<Owned<ArrowArray>> arrays = columns(batch_);
    for (ArrowArray &array : arrays) {
        if (piece.length < batch_->length) {
            array.null_count = array.null_count == array.length ? piece.length
                               : array.null_count               ? -1
                                                                : 0;
            array.offset += at_;
            array.length = piece.length;
        }
    }
    at_ += piece.length;
    return assemble(piece, std::move(arrays), batch_);
}

} // namespace spq
