// The library's Arrow stream, as GDAL's users expect it. No values are copied.

#pragma once

#include "cursor.h"

namespace spq {

/// `options` are those of OGRLayer::GetArrowStream.
bool pass_through(const spq_table &table, const Columns &columns, const Query &query,
                  CSLConstList options, ArrowArrayStream &out);

} // namespace spq
