// A layer that is being written.

#pragma once

#include "batch.h"
#include "columns.h"
#include "compat.h"
#include "pipe.h"

namespace spq {

/// The writer's options, as GDAL's XML with `root` as the top element.
std::string option_list(const std::string &root);

class Writer final : public OGRLayer {
public:
    /// A new layer, or null after an error.
    static std::unique_ptr<Writer> create(GDALDataset &dataset, const char *name,
                                          const OGRGeomFieldDefn &geometry, CSLConstList options);

    CONST_SINCE_3_12 OGRFeatureDefn *GetLayerDefn() CONST_SINCE_3_12 override {
        return definition_.get();
    }
    GDALDataset *GetDataset() override { return &dataset_; }
    int TestCapability(const char *name) CONST_SINCE_3_12 override;
    void ResetReading() override {}
    OGRFeature *GetNextFeature() override { return nullptr; }
    GIntBig GetFeatureCount(int) override { return batch_ ? batch_->added() : 0; }
    OGRErr CreateField(CONST_SINCE_3_9 OGRFieldDefn *field, int) override;
    OGRErr CreateGeomField(CONST_SINCE_3_9 OGRGeomFieldDefn *field, int) override;
    OGRErr ICreateFeature(OGRFeature *feature) override;
    OGRErr CommitTransaction() override;

    /// Completes the output. Nothing appears at the path without this call.
    bool finish();

    Writer(GDALDataset &dataset, const char *name);
    ~Writer() override;

private:
    bool take_options(CSLConstList options);
    bool can_add_column(const std::string &name) const;
    /// `name`, with as many underscores as it takes to be no column's.
    std::string unused(std::string name) const;
    bool add_geometry(const OGRGeomFieldDefn &field);
    std::unique_ptr<Pipe> new_pipe(const Batch &batch);
    /// Fixes the columns, after which no field can be added.
    bool begin();
    bool flush();

    GDALDataset &dataset_;
    Definition definition_;
    /// A folder for the library to write in, if only GDAL can reach the dataset's path.
    std::string temporary_;
    /// The path that the library writes to.
    std::string local_path_;
    std::vector<std::string> options_;
    std::string geometry_name_, edges_;
    bool appends_ = false, was_last_refused_ = false;
    std::optional<Batch> batch_;
    std::unique_ptr<Pipe> pipe_;
};

} // namespace spq
