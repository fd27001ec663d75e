#include "stream.h"

#include <algorithm>
#include <cerrno>

namespace spq {
namespace {

/// A child to keep, and which of its own children. None means all.
struct Pick {
    size_t from;
    std::vector<Pick> members = {};
};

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

struct Stream {
    std::unique_ptr<Rows> rows;
    std::vector<Pick> picks = {};
    bool has_ids = true, is_geoarrow = false;
    int64_t most_rows = 0;
    std::shared_ptr<const ArrowArray> batch = {};
    int64_t taken = 0;

    template <class T> std::vector<Owned<T>> columns(const std::shared_ptr<const T> &whole) const {
        return picks.empty() ? std::vector<Owned<T>>() : views(*whole, picks, whole);
    }

    Owned<ArrowSchema> schema() const {
        std::vector<Owned<ArrowSchema>> fields;
        for (Owned<ArrowSchema> &field : columns(rows->schema)) {
            const bool is_geometry =
                decode_metadata(field.metadata)[EXTENSION_NAME] == "geoarrow.wkb";
            if (has_ids && fields.empty()) {
                field.format = "l";
            }
            fields.push_back(is_geometry && !is_geoarrow ? make_field(field.format, field.name,
                                                                      {{EXTENSION_NAME, "ogc.wkb"}})
                                                         : std::move(field));
        }
        return make_field("+s", "", {}, std::move(fields));
    }

    Owned<ArrowArray> next() {
        if (!batch || taken == batch->length) {
            batch = rows->next();
            taken = 0;
        }
        if (!batch) {
            return {};
        }
        ArrowArray piece = *batch;
        piece.length = std::min(most_rows, batch->length - taken);
        std::vector<Owned<ArrowArray>> arrays = columns(batch);
        for (ArrowArray &array : arrays) {
            if (piece.length < batch->length) {
                array.null_count = array.null_count == array.length ? piece.length
                                   : array.null_count               ? -1
                                                                    : 0;
                array.offset += taken;
                array.length = piece.length;
            }
        }
        taken += piece.length;
        return assemble(piece, std::move(arrays), batch);
    }
};

Stream &own(ArrowArrayStream *stream) { return *static_cast<Stream *>(stream->private_data); }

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

bool pass_through(const spq_table &table, const Columns &columns, const Query &query,
                  CSLConstList options, ArrowArrayStream &out) {
    const Wanted wanted = Wanted::unignored(columns);
    const bool has_ids = CPLFetchBool(options, "INCLUDE_FID", true);
    Query own_query = wanted.added_to(query, columns);
    own_query.number_column = has_ids ? own_query.number_column : "";
    Stream stream{Rows::scan(table, own_query), picks_of(wanted, columns), has_ids};
    if (!stream.rows) {
        return false;
    }
    if (has_ids) {
        stream.picks.insert(stream.picks.begin(), Pick{stream.picks.size()});
    }
    stream.is_geoarrow =
        EQUAL(CSLFetchNameValueDef(options, "GEOMETRY_METADATA_ENCODING", "OGC"), "GEOARROW");
    stream.most_rows = std::max<GIntBig>(
        CPLAtoGIntBig(CSLFetchNameValueDef(options, "MAX_FEATURES_IN_BATCH", "65536")), 1);

    out.private_data = new Stream(std::move(stream));
    out.get_schema = [](ArrowArrayStream *self, ArrowSchema *schema) {
        *schema = own(self).schema().give();
        return 0;
    };
    out.get_next = [](ArrowArrayStream *self, ArrowArray *array) {
        *array = own(self).next().give();
        return own(self).rows->failure.empty() ? 0 : EIO;
    };
    out.get_last_error = [](ArrowArrayStream *self) { return own(self).rows->failure.c_str(); };
    out.release = [](ArrowArrayStream *self) {
        delete &own(self);
        self->release = nullptr;
    };
    return true;
}

} // namespace spq
