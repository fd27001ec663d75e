#include "fields.h"

#include "compat.h"

#include <cpl_time.h>

#include <charconv>
#include <cmath>
#include <optional>

namespace spq {
namespace {

using FieldType = std::pair<OGRFieldType, OGRFieldSubType>;

constexpr FieldType JSON{OFTString, OFSTJSON};
constexpr int UTC = 100, ZONE_STEP_MINUTES = 15;
constexpr int64_t DAY = 86'400;

FieldType field_type(const Type &type);

FieldType list_type(const Type &item) {
    const auto [own, subtype] = field_type(item);
    if (item.kind == Kind::Text) {
        return {OFTStringList, OFSTNone};
    }
    if (own == OFTInteger) {
        return {OFTIntegerList, subtype == OFSTBoolean ? subtype : OFSTNone};
    }
    if (own == OFTInteger64 && item.kind != Kind::Time) {
        return {OFTInteger64List, OFSTNone};
    }
    return own == OFTReal ? FieldType{OFTRealList, subtype} : JSON;
}

FieldType field_type(const Type &type) {
    const auto extension = type.metadata.find(EXTENSION_NAME);
    switch (type.kind) {
    case Kind::Boolean:
        return {OFTInteger, OFSTBoolean};
    case Kind::Signed:
        return {type.width == 8 ? OFTInteger64 : OFTInteger,
                type.width == 2 ? OFSTInt16 : OFSTNone};
    case Kind::Unsigned:
        return {type.width == 8 ? OFTReal : type.width == 4 ? OFTInteger64 : OFTInteger, OFSTNone};
    case Kind::Float:
    case Kind::Decimal:
        return {OFTReal, type.kind == Kind::Float && type.width < 8 ? OFSTFloat32 : OFSTNone};
    case Kind::Null:
    case Kind::Text:
        return extension != type.metadata.end() && extension->second == "arrow.json"
                   ? JSON
                   : FieldType{OFTString, OFSTNone};
    case Kind::Bytes:
        return {OFTBinary, OFSTNone};
    case Kind::Date:
        return {OFTDate, OFSTNone};
    case Kind::Time:
        return {type.width == 4 ? OFTTime : OFTInteger64, OFSTNone};
    case Kind::Timestamp:
        return {OFTDateTime, OFSTNone};
    case Kind::List:
        return list_type(type.members[0]);
    default:
        return JSON;
    }
}

/// GDAL knows no zones by name, so those are shown in UTC.
int zone_flag(const std::string &zone) {
    int hours = 0, minutes = 0;
    if (zone.size() == 6 && std::sscanf(zone.c_str() + 1, "%2d:%2d", &hours, &minutes) == 2 &&
        minutes % ZONE_STEP_MINUTES == 0) {
        return UTC + (zone[0] == '-' ? -1 : 1) * (hours * 60 + minutes) / ZONE_STEP_MINUTES;
    }
    return zone.empty() ? 0 : UTC;
}

struct Moment {
    struct tm civil;
    /// Of a second, in the type's units.
    int64_t fraction;
    int zone;
};

/// None if it is further from now than GDAL's calendar reaches.
std::optional<Moment> moment(const Value &value) {
    constexpr int64_t FURTHEST = 9'999 * 365 * DAY;
    const Type &type = value.type();
    const int64_t count = value.integer(),
                  fraction = (count % type.units + type.units) % type.units;
    const int64_t whole = count / type.units - (count % type.units < 0);
    const int64_t seconds = type.kind == Kind::Date ? whole * DAY : whole;
    if (seconds < -FURTHEST || seconds > FURTHEST) {
        return std::nullopt;
    }
    Moment own{{}, type.kind == Kind::Date ? 0 : fraction, zone_flag(type.zone)};
    CPLUnixTimeToYMDHMS(seconds + (own.zone ? (own.zone - UTC) * ZONE_STEP_MINUTES * 60 : 0),
                        &own.civil);
    return own;
}

std::string iso_text(const Type &type, const Moment &moment) {
    const struct tm &own = moment.civil;
    const std::string day =
        CPLSPrintf("%04d-%02d-%02d", own.tm_year + 1900, own.tm_mon + 1, own.tm_mday);
    std::string time = CPLSPrintf("%02d:%02d:%02d", own.tm_hour, own.tm_min, own.tm_sec);
    time += moment.fraction ? "." + std::to_string(type.units + moment.fraction).substr(1) : "";
    time += !moment.zone ? "" : moment.zone == UTC ? "Z" : type.zone;
    return type.kind == Kind::Date ? day : type.kind == Kind::Time ? time : day + "T" + time;
}

void add_quoted(std::string &json, std::string_view text) {
    json += '"';
    for (const char own : text) {
        if (static_cast<unsigned char>(own) < ' ') {
            json += CPLSPrintf("\\u%04x", own);
        } else {
            json.append(own == '"' || own == '\\', '\\') += own;
        }
    }
    json += '"';
}

std::string number_text(double number) {
    if (!std::isfinite(number)) {
        return std::isnan(number) ? "NaN" : number < 0 ? "-Infinity" : "Infinity";
    }
    char room[32];
    const std::string text(room, std::to_chars(room, room + sizeof room, number).ptr);
    return text.find_first_of(".e") == std::string::npos ? text + ".0" : text;
}

void add_json(std::string &json, const Value &value);

void add_nested(std::string &json, const Value &value) {
    const Kind kind = value.type().kind;
    const std::vector<Value> items = kind == Kind::Struct ? std::vector<Value>() : value.items();
    json += kind == Kind::List ? '[' : '{';
    for (size_t at = 0; at < (kind == Kind::Struct ? value.type().members.size() : items.size());
         at++) {
        json.append(at > 0, ',');
        if (kind == Kind::Struct) {
            add_quoted(json, value.type().members[at].name);
            add_json(json += ':', value.member(at));
        } else if (kind == Kind::Map) {
            std::string key;
            add_json(key, items[at].member(0));
            key[0] == '"' ? void(json += key) : add_quoted(json, key);
            add_json(json += ':', items[at].member(1));
        } else {
            add_json(json, items[at]);
        }
    }
    json += kind == Kind::List ? ']' : '}';
}

void add_json(std::string &json, const Value &value) {
    switch (value.is_null() ? Kind::Null : value.type().kind) {
    case Kind::Null:
        json += "null";
        break;
    case Kind::Boolean:
        json += value.integer() ? "true" : "false";
        break;
    case Kind::Signed:
        json += std::to_string(value.integer());
        break;
    case Kind::Unsigned:
        json += std::to_string(static_cast<uint64_t>(value.integer()));
        break;
    case Kind::Float:
        json += number_text(value.real());
        break;
    case Kind::Decimal:
        json += value.digits();
        break;
    case Kind::Text:
        add_quoted(json, value.bytes());
        break;
    case Kind::Bytes: {
        const std::string_view bytes = value.bytes();
        char *text = CPLBase64Encode(static_cast<int>(bytes.size()),
                                     reinterpret_cast<const GByte *>(bytes.data()));
        add_quoted(json, text);
        CPLFree(text);
        break;
    }
    case Kind::Date:
    case Kind::Time:
    case Kind::Timestamp: {
        const auto own = moment(value);
        add_quoted(json, own ? iso_text(value.type(), *own) : std::to_string(value.integer()));
        break;
    }
    default:
        add_nested(json, value);
    }
}

void set_moment(OGRFeature &feature, int field, const Value &value) {
    const auto own = moment(value);
    if (!own) {
        CPLError(CE_Warning, CPLE_AppDefined,
                 "Feature " CPL_FRMT_GIB ": `%s` is beyond GDAL's calendar, and is shown as null",
                 feature.GetFID(), value.type().name.c_str());
        return feature.SetFieldNull(field);
    }
    // GDAL keeps milliseconds, and would round 59.9996 seconds up to 60.
    const int64_t milliseconds = own->fraction * 1000 / value.type().units;
    const struct tm &civil = own->civil;
    feature.SetField(field, civil.tm_year + 1900, civil.tm_mon + 1, civil.tm_mday, civil.tm_hour,
                     civil.tm_min, static_cast<float>(civil.tm_sec + milliseconds / 1000.0),
                     own->zone);
}

/// GDAL's lists hold no nulls.
template <class T, class Read>
void set_list(OGRFeature &feature, int field, const Value &list, T null, Read read) {
    std::vector<T> numbers;
    for (const Value &item : list.items()) {
        numbers.push_back(item.is_null() ? null : static_cast<T>((item.*read)()));
    }
    feature.SetField(field, static_cast<int>(numbers.size()), numbers.data());
}

void set_texts(OGRFeature &feature, int field, const Value &list) {
    CPLStringList texts;
    for (const Value &item : list.items()) {
        texts.AddString(item.is_null() ? "" : std::string(item.bytes()).c_str());
    }
    static const char *const NONE[] = {nullptr};
    feature.SetField(field, texts.empty() ? NONE : texts.List());
}

} // namespace

void set_field_type(OGRFieldDefn &field, const Type &type) {
    const auto [own, subtype] = field_type(type);
    field.SetType(own);
    field.SetSubType(subtype);
    if (type.kind == Kind::Decimal) {
        field.SetWidth(type.precision);
        field.SetPrecision(std::max(type.scale, 0));
    } else if (type.kind == Kind::Bytes && type.extent == Extent::Fixed) {
        field.SetWidth(type.width);
    }
#if GDAL_SINCE(3, 8)
    field.SetTZFlag(zone_flag(type.zone));
#endif
}

void set_field(OGRFeature &feature, int field, const Value &value) {
    if (value.is_null()) {
        return feature.SetFieldNull(field);
    }
    switch (feature.GetFieldDefnRef(field)->GetType()) {
    case OFTInteger:
        return feature.SetFieldSameTypeUnsafe(field, static_cast<int>(value.integer()));
    case OFTInteger64:
        return feature.SetFieldSameTypeUnsafe(field, static_cast<GIntBig>(value.integer()));
    case OFTReal:
        return feature.SetFieldSameTypeUnsafe(field, value.real());
    case OFTBinary:
        return feature.SetField(field, static_cast<int>(value.bytes().size()),
                                value.bytes().data());
    case OFTIntegerList:
        return set_list<int>(feature, field, value, 0, &Value::integer);
    case OFTInteger64List:
        return set_list<GIntBig>(feature, field, value, 0, &Value::integer);
    case OFTRealList:
        return set_list<double>(feature, field, value, NAN, &Value::real);
    case OFTStringList:
        return set_texts(feature, field, value);
    case OFTString: {
        std::string text;
        value.type().kind == Kind::Text ? void(text = value.bytes()) : add_json(text, value);
        return feature.SetFieldSameTypeUnsafe(field, CPLStrdup(text.c_str()));
    }
    default:
        return set_moment(feature, field, value);
    }
}

} // namespace spq
