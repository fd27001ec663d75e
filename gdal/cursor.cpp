#include "cursor.h"

#include "fields.h"

#include <set>

namespace spq {

Wanted::Wanted(const Columns &columns, bool all)
    : fields(columns.fields.size(), all), geometries(columns.geometries.size(), all) {}

Wanted Wanted::unignored(const Columns &columns) {
    Wanted wanted(columns, false);
    for (int field = 0; field < columns.definition->GetFieldCount(); field++) {
        wanted.fields[field] = !columns.definition->GetFieldDefn(field)->IsIgnored();
    }
    for (int field = 0; field < columns.definition->GetGeomFieldCount(); field++) {
        wanted.geometries[field] = !columns.definition->GetGeomFieldDefn(field)->IsIgnored();
    }
    return wanted;
}

std::vector<size_t> Wanted::holders(const Columns &columns) const {
    std::set<size_t> all;
    for (size_t field = 0; field < fields.size(); field++) {
        if (fields[field]) {
            all.insert(columns.fields[field].path[0]);
        }
    }
    for (size_t field = 0; field < geometries.size(); field++) {
        if (geometries[field]) {
            all.insert(columns.geometries[field]);
        }
    }
    return {all.begin(), all.end()};
}

Query Wanted::added_to(Query query, const Columns &columns) const {
    query.columns.emplace();
    for (const size_t column : holders(columns)) {
        query.columns->push_back(columns.row.members[column].name);
    }
    query.number_column = columns.number_column;
    return query;
}

Cursor::Cursor(const spq_table &table, const Columns &columns, const Query &query, Wanted wanted)
    : columns_(columns), wanted_(std::move(wanted)),
      rows_(Rows::scan(table, wanted_.added_to(query, columns))),
      places_(columns.row.members.size()) {
    size_t place = 0;
    for (const size_t column : wanted_.holders(columns)) {
        places_[column] = place++;
    }
    if (rows_) {
        row_.emplace(*rows_->schema);
    }
}

Value Cursor::column(size_t place) const {
    return {row_->members[place], *batch_->children[place], at_};
}

void Cursor::read_field(OGRFeature &feature, int field) const {
    const std::vector<size_t> &path = columns_.fields[field].path;
    Value value = column(places_[path[0]]);
    for (size_t step = 1; step < path.size() && !value.is_null(); step++) {
        value = value.member(path[step]);
    }
    set_field(feature, field, value);
}

bool Cursor::read_geometry(OGRFeature &feature, int field) const {
    const Value wkb = column(places_[columns_.geometries[field]]);
    OGRGeometry *geometry = nullptr;
    if (wkb.is_null()) {
        return true;
    }
    const OGRErr outcome = OGRGeometryFactory::createFromWkb(
        wkb.bytes().data(), columns_.definition->GetGeomFieldDefn(field)->GetSpatialRef(),
        &geometry, wkb.bytes().size());
    feature.SetGeomFieldDirectly(field, geometry);
    return outcome == OGRERR_NONE;
}

bool Cursor::step(int64_t rows) {
    at_ += rows;
    return advance(rows_.get(), batch_, at_) && at_ >= 0;
}

std::unique_ptr<OGRFeature> Cursor::current() const {
    auto feature = std::make_unique<OGRFeature>(columns_.definition.get());
    feature->SetFID(column(row_->members.size() - 1).integer());
    for (int field = 0; field < static_cast<int>(wanted_.fields.size()); field++) {
        if (wanted_.fields[field]) {
            read_field(*feature, field);
        }
    }
    for (int field = 0; field < static_cast<int>(wanted_.geometries.size()); field++) {
        if (wanted_.geometries[field] && !read_geometry(*feature, field)) {
            CPLError(CE_Failure, CPLE_AppDefined,
                     "GDAL cannot hold the geometry of feature " CPL_FRMT_GIB, feature->GetFID());
        }
    }
    return feature;
}

} // namespace spq
