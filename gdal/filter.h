// GDAL's attribute filters, for the library.

#pragma once

#include "columns.h"

namespace spq {

/// A condition that is true of at least the rows that GDAL's is. Empty if nothing is understood.
std::string pushed_filter(OGRFeatureQuery &query, const Columns &columns);

/// Flags the fields that the query tests. False if it needs more than fields and the feature's
/// id.
bool mark_tested(OGRFeatureQuery &query, std::vector<bool> &fields);

} // namespace spq
