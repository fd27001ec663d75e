// Arrow's types and values as GDAL's.

#pragma once

#include "value.h"

#include <ogr_feature.h>

namespace spq {

/// For a readable type that is no struct.
void set_field_type(OGRFieldDefn &field, const Type &type);

/// The field's type came from the value's.
void set_field(OGRFeature &feature, int field, const Value &value);

} // namespace spq
