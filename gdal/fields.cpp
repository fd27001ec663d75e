#include "fields.h"

#include "compat.h"

#include <cpl_time.h>

#include <algorithm>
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
    const auto is_control = [](unsigned char own) { return own < ' '; };
    const auto is_special = [&](char own) { return is_control(own) || own == '"' || own == '\\'; };
    json += '"';
    while (true) {
        const size_t plain = std::find_if(text.begin(), text.end(), is_special) - text.begin();
        json += text.substr(0, plain);
        if (plain == text.size()) {
            break;
        }
        const char own = text[plain];
        json += is_control(own) ? CPLSPrintf("\\u%04x", own) : std::string{'\\', own};
        text.remove_prefix(plain + 1);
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

void add_key(std::string &json, const Value &key) {
    if (key.type().kind == Kind::Text) {
        return add_json(json, key);
    }
    std::string own;
    add_json(own, key);
    own[0] == '"' ? void(json += own) : add_quoted(json, own);
}

void add_nested(std::string &json, const Value &value) {
    const Type &type = value.type();
    json += type.kind == Kind::List ? '[' : '{';
    const size_t start = json.size();
    const auto next = [&]() -> std::string & { return json.size() > start ? json += ',' : json; };
    if (type.kind == Kind::Struct) {
        for (size_t at = 0; at < type.members.size(); at++) {
            add_quoted(next(), type.members[at].name);
            add_json(json += ':', value.member(at));
        }
    } else if (type.kind == Kind::Map) {
        value.for_each_item([&](const Value &entry) {
            add_key(next(), entry.member(0));
            add_json(json += ':', entry.member(1));
        });
    } else {
        value.for_each_item([&](const Value &item) { add_json(next(), item); });
    }
    json += type.kind == Kind::List ? ']' : '}';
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
    list.for_each_item([&](const Value &item) {
        numbers.push_back(item.is_null() ? null : static_cast<T>((item.*read)()));
    });
    feature.SetField(field, static_cast<int>(numbers.size()), numbers.data());
}

/// A copy for GDAL to free.
char *c_string(std::string_view text) {
    char *copy = static_cast<char *>(CPLMalloc(text.size() + 1));
    copy[text.copy(copy, text.size())] = '\0';
    return copy;
}

/// Text as it is, and anything else as JSON.
char *c_string(const Value &value) {
    if (value.type().kind == Kind::Text) {
        return c_string(value.bytes());
    }
    // Growing a new string for each value would take longer than filling it.
    static thread_local std::string json;
    json.clear();
    add_json(json, value);
    return c_string(json);
}

void set_texts(OGRFeature &feature, int field, const Value &list) {
    CPLStringList texts;
    list.for_each_item([&](const Value &item) {
        texts.AddStringDirectly(c_string(item.is_null() ? "" : item.bytes()));
    });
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
    case OFTString:
        return feature.SetFieldSameTypeUnsafe(field, c_string(value));
    default:
        return set_moment(feature, field, value);
    }
}

} // namespace spq
