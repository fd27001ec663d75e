// The driver and its datasets, which have one layer each.

#include "files.h"
#include "layer.h"
#include "writer.h"

#include <cerrno>

namespace spq {
namespace {

constexpr const char *NAME = "SpatialParquet";

std::string layer_name(std::string path) {
    const size_t query = path.find('?', path.find("://"));
    path.erase(std::min(query, path.find_last_not_of('/') + 1));
    const std::string name = CPLGetFilename(path.c_str());
    const std::string stem = name.substr(0, name.rfind('.'));
    return stem.empty() || stem == "." ? "layer" : stem;
}

class Dataset : public GDALDataset {
public:
    int GetLayerCount() CONST_SINCE_3_12 override { return layer_ != nullptr; }
    CONST_SINCE_3_12 OGRLayer *GetLayer(int index) CONST_SINCE_3_12 override {
        return index == 0 ? layer_.get() : nullptr;
    }
    int TestCapability(const char *name) CONST_SINCE_3_12 override {
        return EQUAL(name, ODsCMeasuredGeometries) || EQUAL(name, ODsCZGeometries);
    }

    static GDALDataset *open(GDALOpenInfo *info) {
        if (!is_ours(*info)) {
            return nullptr;
        }
        if (info->eAccess == GA_Update) {
            // Only an error keeps GDAL from asking its Parquet driver next, which would rewrite the
            // file.
            if (GDALGetDriverByName("Parquet")) {
                CPLError(CE_Failure, CPLE_NotSupported, "%s: Spatial Parquet cannot be updated",
                         info->pszFilename);
            }
            return nullptr;
        }
        Table table = open_table(*info);
        auto columns = table ? Columns::of(*table, layer_name(info->pszFilename).c_str()) : nullptr;
        if (!columns) {
            return nullptr;
        }
        auto *dataset = new Dataset();
        dataset->layer_ = std::make_unique<Layer>(*dataset, std::move(table), std::move(columns));
        return dataset;
    }

protected:
    std::unique_ptr<OGRLayer> layer_;
};

/// Its file appears when it is closed.
class NewDataset final : public Dataset {
public:
    NewDataset(const char *path, CSLConstList options) : options_(CSLDuplicate(options)) {
        SetDescription(path);
        eAccess = GA_Update;
        // An earlier translation's failure must not pass for this one's.
        CPLErrorReset();
    }
    ~NewDataset() override { finish(); }

    int TestCapability(const char *name) CONST_SINCE_3_12 override {
        return EQUAL(name, ODsCCreateLayer) ? !layer_
                                            : EQUAL(name, ODsCCreateGeomFieldAfterCreateLayer) ||
                                                  Dataset::TestCapability(name);
    }

#if GDAL_SINCE(3, 7)
#if GDAL_SINCE(3, 13)
    CPLErr Close(GDALProgressFunc, void *) override {
#else
    CPLErr Close() override {
#endif
        const CPLErr outcome = finish();
        return std::max(outcome, GDALDataset::Close());
    }
#endif

#if GDAL_SINCE(3, 9)
    OGRLayer *ICreateLayer(const char *name, const OGRGeomFieldDefn *geometry,
                           CSLConstList options) override {
        return geometry ? create_layer(name, *geometry, options)
                        : create_layer(name, OGRGeomFieldDefn("", wkbNone), options);
    }
#else
    OGRLayer *ICreateLayer(const char *name, CONST_SINCE_3_8 OGRSpatialReference *crs,
                           OGRwkbGeometryType type, char **options) override {
        OGRGeomFieldDefn geometry("", type);
        const std::unique_ptr<OGRSpatialReference, spq::Release> own(crs ? crs->Clone() : nullptr);
        geometry.SetSpatialRef(own.get());
        return create_layer(name, geometry, options);
    }
#endif

private:
    OGRLayer *create_layer(const char *name, const OGRGeomFieldDefn &geometry,
                           CSLConstList options) {
        if (layer_) {
            CPLError(CE_Failure, CPLE_NotSupported,
                     "A Spatial Parquet file holds one layer; name the one to write");
            return nullptr;
        }
        const CPLStringList all(CSLMerge(CSLDuplicate(options_.List()), options));
        layer_ = Writer::create(*this, name, geometry, all.List());
        return layer_.get();
    }

    /// ogr2ogr and `gdal vector` close their output in the same way whether or not they have
    /// failed, and tell only by these messages.
    static bool has_translation_failed() {
        return STARTS_WITH(CPLGetLastErrorMsg(), "Terminating translation prematurely") ||
               STARTS_WITH(CPLGetLastErrorMsg(), "Failed to write layer");
    }

    CPLErr finish() {
        const std::unique_ptr<OGRLayer> layer = std::move(layer_);
        if (!layer || bSuppressOnClose ||
            (!has_translation_failed() && static_cast<Writer &>(*layer).finish())) {
            return CE_None;
        }
        const std::string cause = CPLGetLastErrorMsg();
        CPLError(CE_Failure, CPLE_AppDefined, "%s was not written: %s", GetDescription(),
                 cause.c_str());
        return CE_Failure;
    }

    CPLStringList options_;
};

/// GDAL asks for this before it makes an output, even one that adds to a folder.
CPLErr delete_file(const char *path) {
    VSIStatBufL status;
    if (VSIStatL(path, &status) == 0 && VSI_ISDIR(status.st_mode)) {
        CPLError(CE_Warning, CPLE_NotSupported, "%s is a folder, so it is not deleted", path);
        return CE_Failure;
    }
    if (VSIUnlink(path) != 0) {
        CPLError(CE_Failure, CPLE_FileIO, "%s cannot be deleted: %s", path, VSIStrerror(errno));
        return CE_Failure;
    }
    return CE_None;
}

/// An output that is only called `.parquet` should stay GeoParquet wherever GDAL can write that.
class Driver final : public GDALDriver {
public:
    const char *GetMetadataItem(const char *name, const char *domain) override {
        const bool is_extension =
            name && (EQUAL(name, GDAL_DMD_EXTENSION) || EQUAL(name, GDAL_DMD_EXTENSIONS));
        return is_extension && GDALGetDriverByName("Parquet")
                   ? nullptr
                   : GDALDriver::GetMetadataItem(name, domain);
    }
};

} // namespace
} // namespace spq

extern "C" __attribute__((visibility("default"))) void RegisterOGRSpatialParquet() {
    using namespace spq;
    if (!GDAL_CHECK_VERSION(NAME) || GDALGetDriverByName(NAME)) {
        return;
    }
    collect_warnings();
    auto *driver = new Driver();
    driver->SetDescription(NAME);
    for (const char *capability :
         {GDAL_DCAP_VECTOR, GDAL_DCAP_VIRTUALIO, GDAL_DCAP_CREATE_LAYER, GDAL_DCAP_CREATE_FIELD,
          GDAL_DCAP_MEASURED_GEOMETRIES, GDAL_DCAP_Z_GEOMETRIES}) {
        driver->SetMetadataItem(capability, "YES");
    }
    driver->SetMetadataItem(GDAL_DMD_LONGNAME, "Spatial Parquet");
    driver->SetMetadataItem(GDAL_DMD_EXTENSION, "parquet");
    driver->SetMetadataItem(GDAL_DMD_SUPPORTED_SQL_DIALECTS, "OGRSQL SQLITE");
    driver->SetMetadataItem(GDAL_DMD_CREATIONFIELDDATATYPES,
                            "Integer Integer64 Real String Date Time DateTime Binary IntegerList "
                            "Integer64List RealList StringList");
    driver->SetMetadataItem(GDAL_DMD_CREATIONFIELDDATASUBTYPES, "Boolean Int16 Float32 JSON");
    driver->SetMetadataItem(GDAL_DMD_CREATIONOPTIONLIST, option_list("CreationOptionList").c_str());
    driver->SetMetadataItem(GDAL_DS_LAYER_CREATIONOPTIONLIST,
                            option_list("LayerCreationOptionList").c_str());
    driver->pfnIdentify = [](GDALOpenInfo *info) -> int { return is_ours(*info); };
    driver->pfnOpen = Dataset::open;
    driver->pfnDelete = delete_file;
    driver->pfnCreate = [](const char *path, int, int, int, GDALDataType,
                           auto options) -> GDALDataset * { return new NewDataset(path, options); };
    GetGDALDriverManager()->RegisterDriver(driver);
}
