#include "writer.h"

#include "files.h"

#include <algorithm>
#include <cstring>

namespace spq {
namespace {

struct Option {
    const char *name, *type, *description;
};

/// Those that the library takes, in small letters.
const Option PASSED_ON[] = {
    {"SORT", "string", "The order of rows: hilbert, z, rgrove or none"},
    {"SORT_GROUP", "int", "Sort only within groups of this many rows"},
    {"MEMORY", "string", "The memory for sorting, such as 512M"},
    {"MAX_FILE_SIZE", "string", "Write a folder of files of about this size, such as 512M"},
    {"APPEND", "boolean", "Add files to a folder"},
    {"LAYOUT", "string", "packed or portable"},
    {"CODEC", "string", "auto or fp-delta"},
    {"COMPRESSION", "string", "zstd, gzip, snappy or none"},
    {"EFFORT", "string", "fast, default or max"},
    {"FORMAT_VERSION", "int", "1 for a file that the first release reads"},
    {"PRECISION", "int", "Round coordinates to this many decimals"},
    {"REWIND", "boolean", "Wind outer rings counterclockwise"},
    {"THREADS", "int", "How many threads encode"},
};
const Option OUR_OWN[] = {
    {"GEOMETRY_NAME", "string", "The name of the geometry column"},
    {"EDGES", "string", "PLANAR or SPHERICAL"},
};

std::string temporary_path() {
#if GDAL_SINCE(3, 11)
    return CPLGenerateTempFilenameSafe("spatial_parquet");
#else
    return CPLGenerateTempFilename("spatial_parquet");
#endif
}

/// A store shows an object only once all of it is there.
bool copy_whole(const std::string &from, const std::string &to) {
    if (CPLCopyFile(to.c_str(), from.c_str()) == 0) {
        return true;
    }
    VSIUnlink(to.c_str());
    CPLError(CE_Failure, CPLE_FileIO, "%s cannot be written", to.c_str());
    return false;
}

} // namespace

std::string option_list(const std::string &root) {
    std::string xml = "<" + root + ">";
    const auto add = [&](const Option &own) {
        xml += CPLSPrintf("<Option name='%s' type='%s' description='%s'/>", own.name, own.type,
                          own.description);
    };
    std::for_each(std::begin(PASSED_ON), std::end(PASSED_ON), add);
    std::for_each(std::begin(OUR_OWN), std::end(OUR_OWN), add);
    return xml + "</" + root + ">";
}

Writer::Writer(GDALDataset &dataset, const char *name)
    : dataset_(dataset), definition_(new_definition(name)) {
    SetDescription(name);
    const std::string path = dataset.GetDescription();
    local_path_ = as_local(is_virtual(path) ? temporary_path() : path);
}

Writer::~Writer() {
    pipe_.reset();
    if (is_virtual(dataset_.GetDescription())) {
        VSIUnlink(local_path_.c_str());
    }
}

std::unique_ptr<Writer> Writer::create(GDALDataset &dataset, const char *name,
                                       const OGRGeomFieldDefn &geometry, CSLConstList options) {
    if (geometry.GetType() == wkbNone) {
        CPLError(CE_Failure, CPLE_NotSupported, "Spatial Parquet needs a layer with geometry");
        return nullptr;
    }
    auto writer = std::make_unique<Writer>(dataset, name);
    const bool appends = CPLFetchBool(options, "APPEND", false);
    if (is_virtual(dataset.GetDescription()) &&
        (appends || CSLFetchNameValue(options, "MAX_FILE_SIZE"))) {
        CPLError(CE_Failure, CPLE_NotSupported, "MAX_FILE_SIZE and APPEND need a folder on a disk");
        return nullptr;
    }
    writer->options_.push_back(appends ? "force=false" : "force=true");
    for (const Option &own : PASSED_ON) {
        if (const char *value = CSLFetchNameValue(options, own.name)) {
            value = !EQUAL(own.type, "boolean") ? value : CPLTestBool(value) ? "true" : "false";
            writer->options_.push_back(CPLString(own.name + ("=" + std::string(value))).tolower());
        }
    }
    writer->edges_ = CSLFetchNameValueDef(options, "EDGES", "");
    writer->add_geometry(
        geometry,
        CSLFetchNameValueDef(options, "GEOMETRY_NAME",
                             *geometry.GetNameRef() ? geometry.GetNameRef() : "geometry"));
    // A trial, so that a wrong option or path is refused before any row is read. A folder would
    // miss its fields.
    const bool is_refused = !appends && !writer->new_pipe(Batch(*writer->definition_))->is_ready();
    return is_refused ? nullptr : std::move(writer);
}

int Writer::TestCapability(const char *name) CONST_SINCE_3_12 {
    for (const char *own :
         {OLCSequentialWrite, OLCStringsAsUTF8, OLCMeasuredGeometries, OLCZGeometries}) {
        if (EQUAL(name, own)) {
            return true;
        }
    }
    return !batch_ && (EQUAL(name, OLCCreateField) || EQUAL(name, OLCCreateGeomField));
}

bool Writer::can_add_column(const char *name) const {
    const char *fault = batch_ ? "cannot be added after the first feature" : nullptr;
    const int geometry = definition_->GetGeomFieldIndex(name);
    if (definition_->GetFieldIndexCaseSensitive(name) >= 0 ||
        (geometry >= 0 &&
         std::strcmp(definition_->GetGeomFieldDefn(geometry)->GetNameRef(), name) == 0)) {
        fault = "is there already; GEOMETRY_NAME gives the geometry another name";
    }
    if (fault) {
        CPLError(CE_Failure, CPLE_NotSupported, "The column `%s` %s", name, fault);
    }
    return !fault;
}

void Writer::add_geometry(const OGRGeomFieldDefn &field, const char *name) {
    OGRGeomFieldDefn own(name, field.GetType());
    if (field.GetSpatialRef()) {
        const std::unique_ptr<OGRSpatialReference, Release> crs(field.GetSpatialRef()->Clone());
        crs->SetAxisMappingStrategy(OAMS_TRADITIONAL_GIS_ORDER);
        own.SetSpatialRef(crs.get());
    }
    definition_->AddGeomFieldDefn(&own);
}

OGRErr Writer::CreateField(CONST_SINCE_3_9 OGRFieldDefn *field, int) {
    if (!can_add_column(field->GetNameRef())) {
        return OGRERR_FAILURE;
    }
    definition_->AddFieldDefn(field);
    return OGRERR_NONE;
}

OGRErr Writer::CreateGeomField(CONST_SINCE_3_9 OGRGeomFieldDefn *field, int) {
    if (!can_add_column(field->GetNameRef())) {
        return OGRERR_FAILURE;
    }
    add_geometry(*field, field->GetNameRef());
    return OGRERR_NONE;
}

std::unique_ptr<Pipe> Writer::new_pipe(const Batch &batch) {
    // ogr2ogr copies a layer's metadata.
    const char *copied = GetMetadataItem("EDGES");
    const std::string edges = CPLString(!edges_.empty() ? edges_
                                        : copied        ? copied
                                                        : "planar")
                                  .tolower();
    return std::make_unique<Pipe>(local_path_, options_, batch.schema(edges));
}

bool Writer::flush() {
    if (!pipe_) {
        pipe_ = new_pipe(*batch_);
    }
    return pipe_->write(batch_->take());
}

OGRErr Writer::ICreateFeature(OGRFeature *feature) {
    if (!batch_) {
        batch_.emplace(*definition_);
    }
    return batch_->add(*feature) && (!batch_->is_full() || flush()) ? OGRERR_NONE : OGRERR_FAILURE;
}

bool Writer::finish() {
    if (!batch_) {
        batch_.emplace(*definition_);
    }
    const std::string path = dataset_.GetDescription();
    return flush() && pipe_->finish() && (!is_virtual(path) || copy_whole(local_path_, path));
}

} // namespace spq
