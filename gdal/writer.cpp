#include "writer.h"

#include "files.h"

#include <algorithm>
#include <cerrno>
#include <cstdlib>

namespace spq {
namespace {

struct Option {
    const char *name, *type, *description;
};

/// The options that the library takes, in lower case.
const Option PASSED_ON[] = {
    {"SORT", "string", "The order of rows: hilbert, z, rgrove or none"},
    {"SORT_GROUP", "int", "Sort only within groups of this many rows"},
    {"MEMORY", "string", "The memory for sorting, such as 512M"},
    {"MAX_FILE_SIZE", "string", "Write a folder of files of about this size, such as 512M"},
    {"LAYOUT", "string", "packed or portable"},
    {"CODEC", "string", "auto or fp-delta"},
    {"COMPRESSION", "string", "zstd, gzip, snappy or none"},
    {"EFFORT", "string", "fast, default or max"},
    {"PRECISION", "int", "Round coordinates to this many decimals"},
    {"REWIND", "boolean", "Wind outer rings counterclockwise"},
    {"THREADS", "int", "How many threads encode"},
};
const Option OUR_OWN[] = {
    {"ADD_TO_FOLDER", "boolean", "Add files to a folder, or make one"},
    {"GEOMETRY_NAME", "string", "The name of the geometry column"},
    {"EDGES", "string", "PLANAR or SPHERICAL"},
};

/// A new folder that is ours alone. Empty after an error.
std::string temporary_folder() {
    std::string path =
        as_local(CPLGetConfigOption("CPL_TMPDIR", CPLGetConfigOption("TMPDIR", "/tmp")));
    if (!mkdtemp((path += "/spatial-parquet-XXXXXX").data())) {
        CPLError(CE_Failure, CPLE_FileIO, "%s: %s", path.c_str(), VSIStrerror(errno));
        path.clear();
    }
    return path;
}

bool refuse(const std::string &cause) {
    CPLError(CE_Failure, CPLE_NotSupported, "%s", cause.c_str());
    return false;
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
}

Writer::~Writer() {
    pipe_.reset();
    if (!temporary_.empty()) {
        VSIRmdirRecursive(temporary_.c_str());
    }
}

bool Writer::take_options(CSLConstList options) {
    appends_ = CPLFetchBool(options, "ADD_TO_FOLDER", false);
    options_.push_back(appends_ ? "append=true" : "force=true");
    for (const Option &own : PASSED_ON) {
        if (const char *value = CSLFetchNameValue(options, own.name)) {
            value = !EQUAL(own.type, "boolean") ? value : CPLTestBool(value) ? "true" : "false";
            options_.push_back(CPLString(own.name + ("=" + std::string(value))).tolower());
        }
    }
    geometry_name_ = CSLFetchNameValueDef(options, "GEOMETRY_NAME", "");
    edges_ = CPLString(CSLFetchNameValueDef(options, "EDGES", "")).tolower();
    if (!edges_.empty() && edges_ != "planar" && edges_ != "spherical") {
        return refuse("EDGES must be PLANAR or SPHERICAL");
    }
    if (!is_virtual(dataset_.GetDescription())) {
        local_path_ = as_local(dataset_.GetDescription());
        return true;
    }
    if (appends_ || CSLFetchNameValue(options, "MAX_FILE_SIZE")) {
        return refuse("MAX_FILE_SIZE and ADD_TO_FOLDER need a folder on a disk");
    }
    temporary_ = temporary_folder();
    local_path_ = temporary_ + "/whole.parquet";
    return !temporary_.empty();
}

std::unique_ptr<Writer> Writer::create(GDALDataset &dataset, const char *name,
                                       const OGRGeomFieldDefn &geometry, CSLConstList options) {
    auto writer = std::make_unique<Writer>(dataset, name);
    // With several geometries, ogr2ogr adds them all afterwards.
    const bool is_ready = writer->take_options(options) &&
                          (geometry.GetType() == wkbNone || writer->add_geometry(geometry));
    return is_ready ? std::move(writer) : nullptr;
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

bool Writer::can_add_column(const std::string &name) const {
    return !batch_ || refuse("The column `" + name + "` cannot be added after the first feature");
}

std::string Writer::unused(std::string name) const {
    while (definition_->GetFieldIndex(name.c_str()) >= 0 ||
           definition_->GetGeomFieldIndex(name.c_str()) >= 0) {
        name += '_';
    }
    return name;
}

bool Writer::add_geometry(const OGRGeomFieldDefn &field) {
    const bool is_first = definition_->GetGeomFieldCount() == 0;
    const std::string name =
        is_first && !geometry_name_.empty() ? geometry_name_ : field.GetNameRef();
    OGRGeomFieldDefn own(unused(name.empty() ? "geometry" : name).c_str(), field.GetType());
    if (field.GetSpatialRef()) {
        const std::unique_ptr<OGRSpatialReference, spq::Release> crs(
            field.GetSpatialRef()->Clone());
        crs->SetAxisMappingStrategy(OAMS_TRADITIONAL_GIS_ORDER);
        own.SetSpatialRef(crs.get());
    }
    definition_->AddGeomFieldDefn(&own);
    // A trial, so that a wrong option or path is refused before any row is read. A folder would
    // miss its fields.
    return !is_first || appends_ || new_pipe(Batch(*definition_))->is_ready();
}

OGRErr Writer::CreateField(CONST_SINCE_3_9 OGRFieldDefn *field, int) {
    if (!can_add_column(field->GetNameRef())) {
        return OGRERR_FAILURE;
    }
    if (const int geometry = definition_->GetGeomFieldIndex(field->GetNameRef()); geometry >= 0) {
        definition_->GetGeomFieldDefn(geometry)->SetName(unused(field->GetNameRef()).c_str());
    }
    definition_->AddFieldDefn(field);
    return OGRERR_NONE;
}

OGRErr Writer::CreateGeomField(CONST_SINCE_3_9 OGRGeomFieldDefn *field, int) {
    return can_add_column(field->GetNameRef()) && add_geometry(*field) ? OGRERR_NONE
                                                                       : OGRERR_FAILURE;
}

std::unique_ptr<Pipe> Writer::new_pipe(const Batch &batch) {
    // ogr2ogr copies a layer's metadata.
    const char *copied = GetMetadataItem("EDGES");
    const std::string otherwise = CPLString(copied ? copied : "planar").tolower();
    return std::make_unique<Pipe>(local_path_, options_,
                                  batch.schema(edges_.empty() ? otherwise : edges_));
}

bool Writer::begin() {
    if (!batch_) {
        batch_.emplace(*definition_);
    }
    return definition_->GetGeomFieldCount() > 0 ||
           refuse("Spatial Parquet needs a layer with geometry");
}

bool Writer::flush() {
    if (!pipe_) {
        pipe_ = new_pipe(*batch_);
    }
    return pipe_->write(batch_->take());
}

OGRErr Writer::ICreateFeature(OGRFeature *feature) {
    was_last_refused_ = !(begin() && batch_->add(*feature) && (!batch_->is_full() || flush()));
    return was_last_refused_ ? OGRERR_FAILURE : OGRERR_NONE;
}

OGRErr Writer::CommitTransaction() {
    was_last_refused_ = false;
    return OGRERR_NONE;
}

bool Writer::finish() {
    // A caller that stops at a refusal has not given us all its rows.
    return !was_last_refused_ && begin() && flush() && pipe_->finish() &&
           (temporary_.empty() || copy_whole(local_path_, dataset_.GetDescription()));
}

} // namespace spq
