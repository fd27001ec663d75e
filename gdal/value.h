// Looking into Arrow arrays.

#pragma once

#include "arrow.h"

#include <string_view>

namespace spq {

enum class Kind {
    Null,
    Boolean,
    Signed,
    Unsigned,
    Float,
    Decimal,
    Text,
    Bytes,
    Date,
    Time,
    Timestamp,
    List,
    Struct,
    Map,
    Other
};

/// How text, bytes and lists say where each value is.
enum class Extent { Offsets, Fixed, Views };

/// A parsed ArrowSchema. That of a dictionary is its values', with `keys`.
struct Type {
    explicit Type(const ArrowSchema &schema);

    /// Whether no part of the type is of the kind Other.
    bool is_readable() const;

    std::string name;
    Metadata metadata;
    Kind kind = Kind::Other;
    Extent extent = Extent::Offsets;
    /// The bytes of a number or an offset, or a fixed size.
    int width = 0;
    int precision = 0, scale = 0;
    /// The units in a day for a date, and otherwise in a second.
    int64_t units = 1;
    std::string zone;
    std::vector<Type> members;
    std::shared_ptr<const Type> keys;

private:
    void parse(const std::string &format);
};

/// One slot of an array. Each accessor is for the kinds that its name suggests, if it is not null.
class Value {
public:
    Value(const Type &type, const ArrowArray &array, int64_t index);

    const Type &type() const { return *type_; }
    bool is_null() const;
    /// The value of an integer, boolean, date or time.
    int64_t integer() const;
    double real() const;
    /// A decimal, exactly.
    std::string digits() const;
    std::string_view bytes() const;
    Value member(size_t index) const;
    /// Visits a list's items, or a map's entries.
    template <class Visit> void for_each_item(Visit visit) const {
        const auto [start, size] = start_and_size();
        for (int64_t at = start; at < start + size; at++) {
            visit(Value(type_->members[0], *array_->children[0], at));
        }
    }

private:
    const char *buffer(int64_t index) const {
        return static_cast<const char *>(array_->buffers[index]);
    }
    bool bit(int buffer_index) const { return buffer(buffer_index)[at_ / 8] >> at_ % 8 & 1; }
    std::pair<int64_t, int64_t> start_and_size() const;

    const Type *type_;
    const ArrowArray *array_;
    int64_t at_;
};

} // namespace spq
