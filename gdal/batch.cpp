#include "batch.h"

#include "geometry.h"

#include <cpl_json.h>
#include <cpl_time.h>

#include <cmath>
#include <cstring>

namespace spq {
namespace {

constexpr int64_t MOST_ROWS = 16'384, DAY = 86'400'000;
constexpr size_t MOST_BYTES = 16 << 20, LARGEST_GEOMETRY = 1 << 30;
constexpr int UTC = 100, ZONE_STEP = 15 * 60'000;

const std::map<OGRFieldType, OGRFieldType> ITEMS = {{OFTIntegerList, OFTInteger},
                                                    {OFTInteger64List, OFTInteger64},
                                                    {OFTRealList, OFTReal},
                                                    {OFTStringList, OFTString}};

const char *format_of(OGRFieldType type, OGRFieldSubType subtype) {
    switch (type) {
    case OFTInteger:
        return subtype == OFSTBoolean ? "b" : subtype == OFSTInt16 ? "s" : "i";
    case OFTInteger64:
        return "l";
    case OFTReal:
        return subtype == OFSTFloat32 ? "f" : "g";
    case OFTBinary:
        return "z";
    case OFTDate:
        return "tdD";
    case OFTTime:
        return "ttm";
    case OFTDateTime:
        return "tsm:";
    default:
        return "u";
    }
}

Builder builder_for(OGRFieldType type) {
    Builder builder;
    if (ITEMS.count(type)) {
        builder.items.push_back(builder_for(ITEMS.at(type)));
    }
    builder.offsets.resize(ITEMS.count(type) || type == OFTString || type == OFTBinary);
    return builder;
}

void end_slot(Builder &builder, bool is_valid) {
    if (!builder.offsets.empty()) {
        builder.offsets.push_back(static_cast<int32_t>(
            builder.items.empty() ? builder.values.size() : builder.items[0].length));
    }
    builder.add_slot(is_valid);
}

/// Since midnight, or for a date since 1970, by the value's own clock.
int64_t milliseconds(const OGRField &value, bool has_day, bool has_time) {
    struct tm day {};
    day.tm_year = value.Date.Year - 1900;
    day.tm_mon = value.Date.Month - 1;
    day.tm_mday = value.Date.Day;
    const int64_t time = (value.Date.Hour * 60 + value.Date.Minute) * 60'000 +
                         std::llround(value.Date.Second * 1000.0);
    return (has_day ? CPLYMDHMSToUnixTime(&day) * 1000 : 0) + (has_time ? time : 0);
}

/// A null `value` is a null.
void add_value(Builder &builder, OGRFieldType type, OGRFieldSubType subtype,
               const OGRField *value) {
    const OGRField own = value ? *value : OGRField{};
    if (type == OFTInteger) {
        subtype == OFSTBoolean ? builder.add_bit(own.Integer)
        : subtype == OFSTInt16 ? builder.add(static_cast<int16_t>(own.Integer))
                               : builder.add(own.Integer);
    } else if (type == OFTInteger64) {
        builder.add(value ? own.Integer64 : 0);
    } else if (type == OFTReal) {
        const double number = value ? own.Real : 0;
        subtype == OFSTFloat32 ? builder.add(static_cast<float>(number)) : builder.add(number);
    } else if (type == OFTDate) {
        builder.add(static_cast<int32_t>(value ? milliseconds(own, true, false) / DAY : 0));
    } else if (type == OFTTime) {
        builder.add(static_cast<int32_t>(value ? milliseconds(own, false, true) : 0));
    } else if (type == OFTDateTime) {
        builder.add(
            value ? milliseconds(own, true, true) -
                        (own.Date.TZFlag > 1 ? (own.Date.TZFlag - UTC) * int64_t{ZONE_STEP} : 0)
                  : 0);
    } else if (value && type == OFTBinary) {
        builder.add_bytes(own.Binary.paData, own.Binary.nCount);
    } else if (value && type == OFTString) {
        builder.add_bytes(own.String, std::strlen(own.String));
    } else if (value) {
        // Each kind of list starts with its count.
        for (int at = 0; at < own.IntegerList.nCount; at++) {
            OGRField item{};
            type == OFTIntegerList     ? void(item.Integer = own.IntegerList.paList[at])
            : type == OFTInteger64List ? void(item.Integer64 = own.Integer64List.paList[at])
            : type == OFTRealList      ? void(item.Real = own.RealList.paList[at])
                                       : void(item.String = own.StringList.paList[at]);
            add_value(builder.items[0], ITEMS.at(type), subtype, &item);
        }
    }
    end_slot(builder, value);
}

void add_geometry(Builder &builder, const OGRGeometry *geometry) {
    if (geometry) {
        const size_t start = builder.values.size();
        builder.values.resize(start + geometry->WkbSize());
        geometry->exportToWkb(wkbNDR, &builder.values[start], wkbVariantIso);
    }
    end_slot(builder, geometry);
}

Owned<ArrowArray> finished(Builder builder) {
    struct Memory {
        Builder builder;
        std::vector<const void *> buffers;
    };
    std::vector<Owned<ArrowArray>> children;
    for (Builder &item : builder.items) {
        children.push_back(finished(std::move(item)));
    }
    const auto memory = std::make_shared<Memory>(Memory{std::move(builder), {}});
    const Builder &own = memory->builder;
    memory->buffers.push_back(own.nulls ? own.validity.data() : nullptr);
    if (!own.offsets.empty()) {
        memory->buffers.push_back(own.offsets.data());
    }
    if (own.items.empty()) {
        memory->buffers.push_back(own.values.data());
    }
    ArrowArray array{};
    array.length = own.length;
    array.null_count = own.nulls;
    array.n_buffers = static_cast<int64_t>(memory->buffers.size());
    array.buffers = memory->buffers.data();
    return assemble(array, std::move(children), memory);
}

std::string geoarrow_metadata(const OGRSpatialReference *crs, const std::string &edges) {
    CPLJSONObject metadata;
    char *json = nullptr;
    CPLJSONDocument document;
    if (crs && crs->exportToPROJJSON(&json, nullptr) == OGRERR_NONE && document.LoadMemory(json)) {
        metadata.Add("crs", document.GetRoot());
    }
    CPLFree(json);
    if (crs && crs->GetCoordinateEpoch() > 0) {
        metadata.Add("epoch", crs->GetCoordinateEpoch());
    }
    metadata.Add("edges", edges);
    return metadata.Format(CPLJSONObject::PrettyFormat::Plain);
}

/// The reason why the value cannot be stored, or null if it can.
const char *fault_of(OGRFieldType type, const OGRField &value) {
    const auto is_text = [](const char *own) { return CPLIsUTF8(own, -1); };
    if (type == OFTString || type == OFTStringList) {
        const char *const *first = type == OFTString ? &value.String : value.StringList.paList;
        return std::all_of(first, first + (type == OFTString ? 1 : value.StringList.nCount),
                           is_text)
                   ? nullptr
                   : "is not UTF-8";
    }
    const bool has_day = type == OFTDate || type == OFTDateTime;
    return has_day && (value.Date.Month < 1 || value.Date.Month > 12 || value.Date.Day < 1)
               ? "is not a date"
               : nullptr;
}

} // namespace

void Builder::add_slot(bool is_valid) {
    validity.resize(length / 8 + 1);
    validity.back() |= is_valid << length++ % 8;
    nulls += !is_valid;
}

void Builder::add_bit(bool bit) {
    values.resize(length / 8 + 1);
    values.back() |= bit << length % 8;
}

void Builder::add_bytes(const void *bytes, size_t size) {
    values.insert(values.end(), static_cast<const uint8_t *>(bytes),
                  static_cast<const uint8_t *>(bytes) + size);
}

Batch::Batch(const OGRFeatureDefn &definition)
    : definition_(definition), zones_(definition.GetFieldCount()) {
    reset();
}

void Batch::reset() {
    rows_ = Builder();
    for (int field = 0; field < definition_.GetFieldCount(); field++) {
        rows_.items.push_back(builder_for(definition_.GetFieldDefn(field)->GetType()));
    }
    rows_.items.insert(rows_.items.end(), definition_.GetGeomFieldCount(), builder_for(OFTBinary));
}

bool Batch::can_store(const OGRFeature &feature) const {
    const auto refuse = [&](const char *name, const char *fault) {
        CPLError(CE_Failure, CPLE_AppDefined, "Feature " CPL_FRMT_GIB ": `%s` %s", added_ + 1, name,
                 fault);
        return false;
    };
    for (int field = 0; field < definition_.GetFieldCount(); field++) {
        const OGRFieldDefn &own = *definition_.GetFieldDefn(field);
        if (const char *fault = feature.IsFieldSetAndNotNull(field)
                                    ? fault_of(own.GetType(), *feature.GetRawFieldRef(field))
                                    : nullptr) {
            return refuse(own.GetNameRef(), fault);
        }
    }
    for (int field = 0; field < definition_.GetGeomFieldCount(); field++) {
        const OGRGeometry *own = feature.GetGeomFieldRef(field);
        if (own && (!is_simple(*own) || own->WkbSize() > LARGEST_GEOMETRY)) {
            return refuse(definition_.GetGeomFieldDefn(field)->GetNameRef(),
                          is_simple(*own)
                              ? "is too large"
                              : CPLSPrintf("is a %s, which cannot be stored; -nlt converts it",
                                           own->getGeometryName()));
        }
    }
    return true;
}

void Batch::note_zone(int field, bool has_zone) {
    Zones &own = zones_[field];
    const bool was_mixed = own.with && own.without;
    (has_zone ? own.with : own.without) = true;
    if (own.with && own.without && !was_mixed) {
        CPLError(CE_Warning, CPLE_AppDefined,
                 "`%s` has times with and without a zone; the former are stored as UTC, and the "
                 "latter as they are",
                 definition_.GetFieldDefn(field)->GetNameRef());
    }
}

bool Batch::add(const OGRFeature &feature) {
    if (!can_store(feature)) {
        return false;
    }
    const int fields = definition_.GetFieldCount();
    for (int field = 0; field < fields; field++) {
        const OGRFieldDefn &own = *definition_.GetFieldDefn(field);
        const OGRField *value =
            feature.IsFieldSetAndNotNull(field) ? feature.GetRawFieldRef(field) : nullptr;
        add_value(rows_.items[field], own.GetType(), own.GetSubType(), value);
        if (value && own.GetType() == OFTDateTime) {
            note_zone(field, value->Date.TZFlag > 1);
        }
    }
    for (int field = 0; field < definition_.GetGeomFieldCount(); field++) {
        add_geometry(rows_.items[fields + field], feature.GetGeomFieldRef(field));
    }
    rows_.length++;
    added_++;
    return true;
}

bool Batch::is_full() const {
    size_t bytes = 0;
    for (const Builder &column : rows_.items) {
        bytes += (column.items.empty() ? column : column.items[0]).values.size();
    }
    return rows_.length >= MOST_ROWS || bytes >= MOST_BYTES;
}

Owned<ArrowArray> Batch::take() {
    Owned<ArrowArray> array = finished(std::move(rows_));
    reset();
    return array;
}

Owned<ArrowSchema> Batch::schema(const std::string &edges) const {
    std::vector<Owned<ArrowSchema>> fields;
    for (int field = 0; field < definition_.GetFieldCount(); field++) {
        const OGRFieldDefn &own = *definition_.GetFieldDefn(field);
        std::vector<Owned<ArrowSchema>> items;
        std::string format = format_of(own.GetType(), own.GetSubType());
        if (ITEMS.count(own.GetType())) {
            items.push_back(
                make_field(format_of(ITEMS.at(own.GetType()), own.GetSubType()), "item"));
            format = "+l";
        }
        const Metadata metadata =
            own.GetSubType() == OFSTJSON
                ? Metadata{{EXTENSION_NAME, "arrow.json"}, {EXTENSION_METADATA, ""}}
                : Metadata{};
        fields.push_back(make_field(format + (zones_[field].with ? "UTC" : ""), own.GetNameRef(),
                                    metadata, std::move(items)));
    }
    for (int field = 0; field < definition_.GetGeomFieldCount(); field++) {
        const OGRGeomFieldDefn &own = *definition_.GetGeomFieldDefn(field);
        fields.push_back(
            make_field("z", own.GetNameRef(),
                       {{EXTENSION_NAME, "geoarrow.wkb"},
                        {EXTENSION_METADATA, geoarrow_metadata(own.GetSpatialRef(), edges)}}));
    }
    return make_field("+s", "", {}, std::move(fields));
}

} // namespace spq
