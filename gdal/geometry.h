#pragma once

#include <ogr_geometry.h>

#include <algorithm>

namespace spq {

/// Whether a geometry has only the types that the library takes: no curves, triangles or surfaces.
inline bool is_simple(const OGRGeometry &geometry) {
    const OGRwkbGeometryType type = wkbFlatten(geometry.getGeometryType());
    if (type != wkbGeometryCollection) {
        return type < wkbGeometryCollection;
    }
    const OGRGeometryCollection &members = *geometry.toGeometryCollection();
    return std::all_of(members.begin(), members.end(), [](auto *own) { return is_simple(*own); });
}

} // namespace spq
