// A table that is being read.

#pragma once

#include "compat.h"
#include "lookup.h"
#include "stream.h"

namespace spq {

/// A feature's id is its row's number.
class Layer final : public OGRLayer {
public:
    Layer(GDALDataset &dataset, Table table, std::unique_ptr<Columns> columns);

    CONST_SINCE_3_12 OGRFeatureDefn *GetLayerDefn() CONST_SINCE_3_12 override {
        return columns_->definition.get();
    }
    GDALDataset *GetDataset() override { return &dataset_; }
    int TestCapability(const char *name) CONST_SINCE_3_12 override;
    void ResetReading() override;
    OGRErr SetNextByIndex(GIntBig index) override;
    OGRErr SetIgnoredFields(FieldNames names) override;
    OGRFeature *GetNextFeature() override;
    OGRFeature *GetFeature(GIntBig id) override { return lookup_.find(id).release(); }
    GIntBig GetFeatureCount(int force) override;
#if GDAL_SINCE(3, 11)
    OGRErr IGetExtent(int field, OGREnvelope *extent, bool force) override;
#else
    OGRErr GetExtent(OGREnvelope *extent, int force) override {
        return GetExtent(0, extent, force);
    }
    OGRErr GetExtent(int field, OGREnvelope *extent, int force) override;
#endif

private:
    // GDAL's SQL calls these two itself, so the stream that users hold must be GDAL's own.
    int GetArrowSchema(ArrowArrayStream *stream, ArrowSchema *out) override;
    int GetNextArrowArray(ArrowArrayStream *stream, ArrowArray *out) override;
    /// Whether the stream's options change times, which GDAL does by way of features.
    bool streams_features() const;
    /// Starts the stream if need be. False after an error.
    bool has_stream();
    /// A query with as much of the layer's filters as the library can apply.
    Query pushed() const;
    /// Whether the library cannot do all of the spatial filter.
    bool tests_geometry() const;
    /// The rows that may pass the filters, with the wanted fields and those that GDAL must test.
    std::unique_ptr<Cursor> candidates(Wanted wanted) const;
    std::unique_ptr<OGRFeature> next_match(Cursor &cursor);
    /// A query for just the rows that pass the filters. None after an error.
    std::optional<Query> exact_query();

    GDALDataset &dataset_;
    Table table_;
    std::unique_ptr<Columns> columns_;
    Lookup lookup_{*table_, *columns_};
    std::unique_ptr<Cursor> cursor_;
    std::unique_ptr<Stream> stream_;
    /// How many matching rows a new cursor or stream passes over.
    GIntBig position_ = 0;
};

} // namespace spq
