// Arrow's types and values as GDAL's.

#pragma once

#include "value.h"

#include <ogr_feature.h>

namespace spq {

/// Gives a field the GDAL type for an Arrow type, which must be readable and no struct.
void set_field_type(OGRFieldDefn &field, const Type &type);

/// Sets a feature's field, whose type must have been derived from the value's.
void set_field(OGRFeature &feature, int field, const Value &value);

} // namespace spq
