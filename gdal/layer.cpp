#include "layer.h"

#include "filter.h"
#include "geometry.h"

#include <cerrno>
#include <utility>

namespace spq {

Layer::Layer(GDALDataset &dataset, Table table, std::unique_ptr<Columns> columns)
    : dataset_(dataset), table_(std::move(table)), columns_(std::move(columns)) {
    SetDescription(columns_->definition->GetName());
    if (columns_->edges != "planar") {
        SetMetadataItem("EDGES", CPLString(columns_->edges).toupper());
    }
}

int Layer::TestCapability(const char *name) CONST_SINCE_3_12 {
    // OLCFastGetArrowStream is left out, though the stream is fast. With it, ogr2ogr takes a path
    // that ignores an array's offset and misreads which values are null, as of GDAL 3.13. Callers
    // such as pyogrio ask for the stream regardless.
    for (const char *own : {OLCRandomRead, OLCFastSpatialFilter, OLCIgnoreFields, OLCStringsAsUTF8,
                            OLCMeasuredGeometries, OLCZGeometries}) {
        if (EQUAL(name, own)) {
            return true;
        }
    }
    return (EQUAL(name, OLCFastFeatureCount) && !m_poFilterGeom && !m_poAttrQuery) ||
           (EQUAL(name, OLCFastGetExtent) && columns_->extent);
}

Query Layer::pushed() const {
    Query query;
    query.filter = m_poAttrQuery ? pushed_filter(*m_poAttrQuery, *columns_) : "";
    if (m_poFilterGeom && m_iGeomFieldFilter == 0) {
        const OGREnvelope &box = m_sFilterEnvelope;
        if (m_poFilterGeom->IsEmpty()) {
            query.rows.emplace();
        } else if (m_bFilterIsEnvelope || tests_geometry()) {
            query.window = {box.MinX, box.MinY, box.MaxX, box.MaxY};
        } else {
            query.mask.resize(m_poFilterGeom->WkbSize());
            m_poFilterGeom->exportToWkb(wkbNDR, query.mask.data(), wkbVariantIso);
        }
    }
    return query;
}

bool Layer::tests_geometry() const {
    return m_poFilterGeom && (m_iGeomFieldFilter != 0 || !is_simple(*m_poFilterGeom));
}

std::unique_ptr<Cursor> Layer::candidates(Wanted wanted) const {
    if (m_poAttrQuery && !mark_tested(*m_poAttrQuery, wanted.fields)) {
        wanted.geometries.assign(wanted.geometries.size(), true);
    }
    if (tests_geometry()) {
        wanted.geometries[m_iGeomFieldFilter] = true;
    }
    return std::make_unique<Cursor>(*table_, *columns_, pushed(), std::move(wanted));
}

std::unique_ptr<OGRFeature> Layer::next_match(Cursor &cursor) {
    const bool by_place = tests_geometry();
    while (auto feature = cursor.next()) {
        if ((!by_place || FilterGeometry(feature->GetGeomFieldRef(m_iGeomFieldFilter))) &&
            (!m_poAttrQuery || m_poAttrQuery->Evaluate(feature.get()))) {
            return feature;
        }
    }
    return nullptr;
}

std::optional<Query> Layer::exact_query() {
    if (!m_poAttrQuery && !tests_geometry()) {
        return pushed();
    }
    Query query;
    query.rows.emplace();
    const auto cursor = candidates(Wanted(*columns_, false));
    while (const auto feature = next_match(*cursor)) {
        query.rows->push_back(feature->GetFID());
    }
    return cursor->has_failed() ? std::nullopt : std::optional(std::move(query));
}

void Layer::ResetReading() {
    cursor_.reset();
    stream_.reset();
    position_ = 0;
}

OGRErr Layer::SetNextByIndex(GIntBig index) {
    ResetReading();
    const bool exists = index == 0 || (index > 0 && index <= GetFeatureCount(true));
    position_ = exists ? index : columns_->rows;
    return exists ? OGRERR_NONE : OGRERR_NON_EXISTING_FEATURE;
}

OGRErr Layer::SetIgnoredFields(FieldNames names) {
    cursor_.reset();
    return OGRLayer::SetIgnoredFields(names);
}

OGRFeature *Layer::GetNextFeature() {
    if (!cursor_) {
        cursor_ = candidates(Wanted::unignored(*columns_));
        const bool all_match = !m_poAttrQuery && !tests_geometry();
        for (GIntBig left = position_;
             left > 0 && (all_match ? cursor_->step() : next_match(*cursor_) != nullptr);) {
            left--;
        }
    }
    auto feature = next_match(*cursor_);
    position_ += feature != nullptr;
    return feature.release();
}

GIntBig Layer::GetFeatureCount(int) {
    if (!m_poFilterGeom && !m_poAttrQuery) {
        return columns_->rows;
    }
    std::optional<Query> query = exact_query();
    if (!query || query->rows) {
        return query ? static_cast<GIntBig>(query->rows->size()) : -1;
    }
    query->columns.emplace();
    const auto rows = Rows::scan(*table_, *query);
    GIntBig count = 0;
    while (const auto batch = rows ? rows->next() : nullptr) {
        count += batch->length;
    }
    return rows && rows->failure.empty() ? count : -1;
}

bool Layer::streams_features() const {
    const CPLStringList &options = m_aosArrowArrayStreamOptions;
    if (options.FetchNameValue("TIMEZONE") || options.FetchBool("DATETIME_AS_STRING", false)) {
        for (int field = 0; field < columns_->definition->GetFieldCount(); field++) {
            const OGRFieldDefn &own = *columns_->definition->GetFieldDefn(field);
            if (own.GetType() == OFTDateTime && !own.IsIgnored()) {
                return true;
            }
        }
    }
    return false;
}

bool Layer::has_stream() {
    if (const std::optional<Query> query = stream_ ? std::nullopt : exact_query()) {
        stream_ = std::make_unique<Stream>(*table_, *columns_, *query,
                                           m_aosArrowArrayStreamOptions.List(), position_);
    }
    return stream_ && !stream_->has_failed();
}

int Layer::GetArrowSchema(ArrowArrayStream *stream, ArrowSchema *out) {
    if (streams_features()) {
        return OGRLayer::GetArrowSchema(stream, out);
    }
    if (!has_stream()) {
        return EIO;
    }
    *out = stream_->schema().give();
    return 0;
}

int Layer::GetNextArrowArray(ArrowArrayStream *stream, ArrowArray *out) {
    if (!streams_features()) {
        *out = has_stream() ? stream_->next().give() : ArrowArray{};
        return stream_ && !stream_->has_failed() ? 0 : EIO;
    }
    const int outcome = OGRLayer::GetNextArrowArray(stream, out);
    // GDAL takes a failure to read a feature for the end.
    if (outcome == 0 && cursor_ && cursor_->has_failed()) {
        const Owned<ArrowArray> dropped(std::exchange(*out, {}));
        return EIO;
    }
    return outcome;
}

#if GDAL_SINCE(3, 11)
OGRErr Layer::IGetExtent(int field, OGREnvelope *extent, bool force) {
    if (field != 0 || !columns_->extent) {
        return OGRLayer::IGetExtent(field, extent, force);
    }
#else
OGRErr Layer::GetExtent(int field, OGREnvelope *extent, int force) {
    if (field != 0 || !columns_->extent) {
        return GetExtentInternal(field, extent, force);
    }
#endif
    *extent = *columns_->extent;
    return OGRERR_NONE;
}

} // namespace spq
