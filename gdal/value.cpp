#include "value.h"

#include <cpl_conv.h>

#include <algorithm>
#include <cmath>
#include <cstdio>
#include <cstring>

namespace spq {
namespace {

template <class T> T load(const char *values, int64_t at) {
    T own;
    std::memcpy(&own, values + at * sizeof own, sizeof own);
    return own;
}

int64_t load_integer(const char *values, int64_t at, int width, bool is_signed = true) {
    switch (width) {
    case 1:
        return is_signed ? int64_t{load<int8_t>(values, at)} : load<uint8_t>(values, at);
    case 2:
        return is_signed ? int64_t{load<int16_t>(values, at)} : load<uint16_t>(values, at);
    case 4:
        return is_signed ? int64_t{load<int32_t>(values, at)} : load<uint32_t>(values, at);
    default:
        return load<int64_t>(values, at);
    }
}

double from_half(uint16_t bits) {
    const int exponent = bits >> 10 & 31, fraction = bits & 1023;
    const double size = exponent == 31  ? (fraction ? NAN : INFINITY)
                        : exponent == 0 ? std::ldexp(fraction, -24)
                                        : std::ldexp(fraction + 1024, exponent - 25);
    return bits >> 15 ? -size : size;
}

struct Plain {
    Kind kind;
    int width;
    Extent extent = Extent::Offsets;
};

/// By a format's text before any colon, less the unit of a timestamp or duration.
const std::map<std::string, Plain> FORMATS = {
    {"n", {Kind::Null, 0}},
    {"b", {Kind::Boolean, 0}},
    {"c", {Kind::Signed, 1}},
    {"s", {Kind::Signed, 2}},
    {"i", {Kind::Signed, 4}},
    {"l", {Kind::Signed, 8}},
    {"C", {Kind::Unsigned, 1}},
    {"S", {Kind::Unsigned, 2}},
    {"I", {Kind::Unsigned, 4}},
    {"L", {Kind::Unsigned, 8}},
    {"e", {Kind::Float, 2}},
    {"f", {Kind::Float, 4}},
    {"g", {Kind::Float, 8}},
    {"d", {Kind::Decimal, 16}},
    {"u", {Kind::Text, 4}},
    {"U", {Kind::Text, 8}},
    {"vu", {Kind::Text, 16, Extent::Views}},
    {"z", {Kind::Bytes, 4}},
    {"Z", {Kind::Bytes, 8}},
    {"vz", {Kind::Bytes, 16, Extent::Views}},
    {"w", {Kind::Bytes, 0, Extent::Fixed}},
    {"tdD", {Kind::Date, 4}},
    {"tdm", {Kind::Date, 8}},
    {"tts", {Kind::Time, 4}},
    {"ttm", {Kind::Time, 4}},
    {"ttu", {Kind::Time, 8}},
    {"ttn", {Kind::Time, 8}},
    {"ts", {Kind::Timestamp, 8}},
    {"tD", {Kind::Signed, 8}},
    {"+l", {Kind::List, 4}},
    {"+L", {Kind::List, 8}},
    {"+vl", {Kind::List, 4, Extent::Views}},
    {"+vL", {Kind::List, 8, Extent::Views}},
    {"+w", {Kind::List, 0, Extent::Fixed}},
    {"+s", {Kind::Struct, 0}},
    {"+m", {Kind::Map, 4}},
};

} // namespace

Type::Type(const ArrowSchema &schema)
    : name(schema.name ? schema.name : ""), metadata(decode_metadata(schema.metadata)) {
    const ArrowSchema &values = schema.dictionary ? *schema.dictionary : schema;
    parse(values.format);
    for (int64_t child = 0; child < values.n_children; child++) {
        members.emplace_back(*values.children[child]);
    }
    if (schema.dictionary) {
        ArrowSchema own{};
        own.format = schema.format;
        keys = std::make_shared<Type>(own);
    }
}

void Type::parse(const std::string &format) {
    const std::string head = format.substr(0, format.find(':'));
    const std::string rest = format.substr(std::min(head.size() + 1, format.size()));
    const bool has_unit = head.rfind("ts", 0) == 0 || head.rfind("tD", 0) == 0;
    const auto found = FORMATS.find(has_unit ? head.substr(0, 2) : head);
    if (found == FORMATS.end()) {
        return;
    }
    kind = found->second.kind;
    extent = found->second.extent;
    width = extent == Extent::Fixed ? std::atoi(rest.c_str()) : found->second.width;
    if (kind == Kind::Decimal) {
        int bits = 128;
        std::sscanf(rest.c_str(), "%d,%d,%d", &precision, &scale, &bits);
        width = bits / 8;
    } else if (kind == Kind::Date) {
        units = width == 4 ? 1 : 86'400'000;
    } else if (kind == Kind::Time || kind == Kind::Timestamp) {
        units = head[2] == 's'   ? 1
                : head[2] == 'm' ? 1000
                : head[2] == 'u' ? 1'000'000
                                 : 1'000'000'000;
        zone = rest;
    }
}

bool Type::is_readable() const {
    return kind != Kind::Other &&
           std::all_of(members.begin(), members.end(), [](auto &own) { return own.is_readable(); });
}

Value::Value(const Type &type, const ArrowArray &array, int64_t index)
    : type_(&type), array_(&array), at_(index + array.offset) {
    if (type.keys && !is_null()) {
        const int64_t key =
            load_integer(buffer(1), at_, type.keys->width, type.keys->kind == Kind::Signed);
        array_ = array.dictionary;
        at_ = key + array_->offset;
    }
}

bool Value::is_null() const { return type_->kind == Kind::Null || (buffer(0) && !bit(0)); }

int64_t Value::integer() const {
    return type_->kind == Kind::Boolean
               ? bit(1)
               : load_integer(buffer(1), at_, type_->width, type_->kind != Kind::Unsigned);
}

double Value::real() const {
    if (type_->kind == Kind::Decimal) {
        return CPLAtof(digits().c_str());
    }
    if (type_->kind == Kind::Unsigned) {
        return static_cast<double>(static_cast<uint64_t>(integer()));
    }
    return type_->width == 8   ? load<double>(buffer(1), at_)
           : type_->width == 4 ? load<float>(buffer(1), at_)
                               : from_half(load<uint16_t>(buffer(1), at_));
}

std::string Value::digits() const {
    std::vector<uint32_t> words(type_->width / 4);
    std::memcpy(words.data(), buffer(1) + at_ * type_->width, type_->width);
    const bool is_negative = words.back() >> 31;
    bool carries = true;
    for (size_t word = 0; is_negative && word < words.size(); word++) {
        words[word] = ~words[word] + carries;
        carries = carries && words[word] == 0;
    }
    std::string text;
    for (int place = 0;
         place <= std::max(type_->scale, 0) || *std::max_element(words.begin(), words.end());
         place++) {
        uint64_t left = 0;
        for (auto word = words.rbegin(); word != words.rend(); word++) {
            left = left << 32 | *word;
            *word = static_cast<uint32_t>(left / 10);
            left %= 10;
        }
        text += place > 0 && place == type_->scale ? "." : "";
        text += static_cast<char>('0' + left);
    }
    return (is_negative ? "-" : "") + std::string(text.rbegin(), text.rend()) +
           (type_->scale < 0 ? "e" + std::to_string(-type_->scale) : "");
}

std::pair<int64_t, int64_t> Value::start_and_size() const {
    const int width = type_->width;
    if (type_->extent == Extent::Fixed) {
        return {at_ * width, width};
    }
    const int64_t start = load_integer(buffer(1), at_, width);
    return {start, type_->extent == Extent::Views
                       ? load_integer(buffer(2), at_, width)
                       : load_integer(buffer(1), at_ + 1, width) - start};
}

std::string_view Value::bytes() const {
    if (type_->extent == Extent::Views) {
        constexpr size_t MOST_INLINE = 12;
        const char *view = buffer(1) + at_ * type_->width;
        const size_t size = load<uint32_t>(view, 0);
        return {size <= MOST_INLINE ? view + 4
                                    : buffer(2 + load<int32_t>(view, 2)) + load<int32_t>(view, 3),
                size};
    }
    const auto [start, size] = start_and_size();
    return {size ? buffer(type_->extent == Extent::Fixed ? 1 : 2) + start : "",
            static_cast<size_t>(size)};
}

Value Value::member(size_t index) const {
    return {type_->members[index], *array_->children[index], at_};
}

} // namespace spq
