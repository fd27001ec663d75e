// A table's columns as a layer's fields.

#pragma once

#include "library.h"
#include "value.h"

#include <ogr_feature.h>

namespace spq {

/// Releases a reference that GDAL counts.
struct Release {
    template <class T> void operator()(T *own) const { own->Release(); }
};

using Definition = std::unique_ptr<OGRFeatureDefn, Release>;

Definition new_definition(const char *name);

/// Where a field's values are.
struct Leaf {
    /// The index of a column, and then those of nested struct members.
    std::vector<size_t> path;
    /// The field's name in the library's filters.
    std::string quoted;
    const Type *type;
};

struct Columns {
    /// The table's columns, or null after an error.
    static std::unique_ptr<Columns> of(const spq_table &table, const char *layer_name);

    Type row;
    Definition definition;
    std::vector<Leaf> fields = {};
    /// Each geometry field's column. The first is the primary.
    std::vector<size_t> geometries = {};
    /// A name that no column has.
    std::string number_column = "OGC_FID";
    GIntBig rows = 0;
    std::optional<OGREnvelope> extent = {};
    std::string edges = {};
};

} // namespace spq
