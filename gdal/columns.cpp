#include "columns.h"

#include "fields.h"

#include <cpl_json.h>
#include <ogr_core.h>

#include <algorithm>
#include <set>

namespace spq {
namespace {

using Crs = std::unique_ptr<OGRSpatialReference, Release>;

Crs crs_of(const CPLJSONObject &column) {
    const CPLJSONObject stated = column["crs"];
    const bool is_object = stated.GetType() == CPLJSONObject::Type::Object;
    if (!is_object && stated.GetType() != CPLJSONObject::Type::String) {
        return nullptr;
    }
    const auto text = [&] {
        return is_object ? stated.Format(CPLJSONObject::PrettyFormat::Plain) : stated.ToString();
    };
    // Looking up a path such as `id/code` would add an empty `id`, which PROJ refuses.
    const CPLJSONObject id = stated["id"];
    std::string code =
        is_object ? id["authority"].ToString() + ":" + id["code"].ToString() : text();
    // With x first these are the same, and more tools know the second.
    code = code == "OGC:CRS84" ? "EPSG:4326" : code;

    Crs crs(new OGRSpatialReference());
    crs->SetAxisMappingStrategy(OAMS_TRADITIONAL_GIS_ORDER);
    const auto *no_files_or_urls = OGRSpatialReference::SET_FROM_USER_INPUT_LIMITATIONS_get();
    bool is_known;
    {
        const CPLErrorHandlerPusher quiet(CPLQuietErrorHandler);
        const CPLErrorStateBackuper unchanged;
        const bool is_epsg = STARTS_WITH_CI(code.c_str(), "EPSG:") &&
                             CPLGetValueType(code.c_str() + 5) == CPL_VALUE_INTEGER;
        is_known = (is_epsg && crs->importFromEPSG(std::atoi(code.c_str() + 5)) == OGRERR_NONE) ||
                   crs->SetFromUserInput(text().c_str(), no_files_or_urls) == OGRERR_NONE;
    }
    if (!is_known) {
        CPLError(CE_Warning, CPLE_AppDefined, "GDAL does not know the CRS %.200s", text().c_str());
        return nullptr;
    }
    crs->SetCoordinateEpoch(column.GetDouble("epoch"));
    return crs;
}

/// Mixed kinds are unknown, rather than promoted to multiple ones, so that no geometry changes.
OGRwkbGeometryType geometry_type(const CPLJSONArray &names) {
    std::set<OGRwkbGeometryType> kinds;
    bool has_z = false, has_m = false;
    for (const CPLJSONObject &name : names) {
        const OGRwkbGeometryType own = OGRFromOGCGeomType(name.ToString().c_str());
        kinds.insert(wkbFlatten(own));
        has_z = has_z || wkbHasZ(own);
        has_m = has_m || wkbHasM(own);
    }
    return kinds.size() == 1 ? OGR_GT_SetModifier(*kinds.begin(), has_z, has_m) : wkbUnknown;
}

void add_geometry(Columns &columns, size_t index, const CPLJSONArray &types) {
    Type &type = columns.row.members[index];
    CPLJSONDocument geoarrow;
    geoarrow.LoadMemory(type.metadata[EXTENSION_METADATA]);
    OGRGeomFieldDefn field(type.name.c_str(), geometry_type(types));
    field.SetSpatialRef(crs_of(geoarrow.GetRoot()).get());
    columns.definition->AddGeomFieldDefn(&field);
    if (columns.geometries.empty()) {
        columns.edges = geoarrow.GetRoot().GetString("edges", "planar");
    }
    columns.geometries.push_back(index);
}

/// `leaf` and `name` are those of the struct that holds it, if any.
void add_fields(Columns &columns, const Type &parent, size_t index, Leaf leaf, std::string name) {
    const Type &type = parent.members[index];
    const char *dot = leaf.path.empty() ? "" : ".";
    name += dot + type.name;
    leaf.quoted += dot + ('"' + CPLString(type.name).replaceAll('"', "\"\"") + '"');
    leaf.path.push_back(index);
    leaf.type = &type;
    if (type.kind == Kind::Struct) {
        for (size_t member = 0; member < type.members.size(); member++) {
            add_fields(columns, type, member, leaf, name);
        }
    } else if (type.is_readable()) {
        OGRFieldDefn field(name.c_str(), OFTString);
        set_field_type(field, type);
        columns.definition->AddFieldDefn(&field);
        columns.fields.push_back(leaf);
    } else {
        CPLError(CE_Warning, CPLE_NotSupported, "GDAL has no type for `%s`, which is left out",
                 name.c_str());
    }
}

/// GDAL finds fields by name without regard to case, which would take `A` for `a`.
class ExactNames final : public OGRFeatureDefn {
public:
    using OGRFeatureDefn::OGRFeatureDefn;

    int GetFieldIndex(const char *name) const override {
        const int exact = GetFieldIndexCaseSensitive(name);
        return exact >= 0 ? exact : OGRFeatureDefn::GetFieldIndex(name);
    }
};

} // namespace

Definition new_definition(const char *name) {
    Definition definition(new ExactNames(name));
    definition->Reference();
    definition->SetGeomType(wkbNone);
    return definition;
}

std::unique_ptr<Columns> Columns::of(const spq_table &table, const char *layer_name) {
    const auto unread = Rows::scan(table, {});
    const char *json = nullptr;
    CPLJSONDocument document;
    if (!unread || !succeeded(spq_describe(&table, &json)) || !document.LoadMemory(json)) {
        return nullptr;
    }
    const CPLJSONObject info = document.GetRoot();
    const CPLJSONArray described = info.GetArray("geometry_types"),
                       extent = info.GetArray("extent");
    std::unique_ptr<Columns> own(new Columns{Type(*unread->schema), new_definition(layer_name)});
    const std::vector<Type> &members = own->row.members;

    const int primary = info.GetInteger("primary");
    add_geometry(*own, primary, described[primary].ToArray());
    for (int index = 0; index < described.Size(); index++) {
        if (described[index].GetType() != CPLJSONObject::Type::Array) {
            add_fields(*own, own->row, index, {}, "");
        } else if (index != primary) {
            add_geometry(*own, index, described[index].ToArray());
        }
    }
    while (std::any_of(members.begin(), members.end(), [&](auto &type) {
        return EQUAL(type.name.c_str(), own->number_column.c_str());
    })) {
        own->number_column += '_';
    }
    own->rows = info.GetLong("rows");
    if (extent.IsValid() && extent.Size() == 4) {
        own->extent.emplace().Merge(extent[0].ToDouble(), extent[1].ToDouble());
        own->extent->Merge(extent[2].ToDouble(), extent[3].ToDouble());
    }
    return own;
}

} // namespace spq
