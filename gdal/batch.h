// Features as Arrow batches.

#pragma once

#include "arrow.h"

#include <ogr_feature.h>

namespace spq {

/// One array as it grows.
struct Builder {
    void add_slot(bool is_valid);
    void add_bit(bool bit);
    void add_bytes(const void *bytes, size_t size);
    template <class T> void add(T number) { add_bytes(&number, sizeof number); }

    int64_t length = 0, nulls = 0;
    std::vector<uint8_t> validity, values;
    /// The values' offsets. Empty if all values have one size.
    std::vector<int32_t> offsets;
    /// A list's one child, or a struct's.
    std::vector<Builder> items;
};

class Batch {
public:
    /// The definition must not change any more.
    explicit Batch(const OGRFeatureDefn &definition);

    /// Reports a feature that cannot be stored, and adds none of it.
    bool add(const OGRFeature &feature);
    bool is_full() const;
    Owned<ArrowArray> take();

    /// In the schema, a column of times is in UTC if any value so far had a zone.
    Owned<ArrowSchema> schema(const std::string &edges) const;

    GIntBig added() const { return added_; }

private:
    /// Which kinds of times a field has had.
    struct Zones {
        bool with = false, without = false;
    };

    void reset();
    bool can_store(const OGRFeature &feature) const;
    void note_zone(int field, bool has_zone);

    const OGRFeatureDefn &definition_;
    /// A struct whose members are the fields, and then the geometries.
    Builder rows_;
    std::vector<Zones> zones_;
    GIntBig added_ = 0;
};

} // namespace spq
