// Knowing our files and folders, and reading them through GDAL's virtual file system.

#pragma once

#include "library.h"

#include <gdal_priv.h>

namespace spq {

bool is_ours(const GDALOpenInfo &info);

/// Opens a file or folder, or returns null after an error. It may take the open file from `info`.
Table open_table(GDALOpenInfo &info);

inline bool is_virtual(const std::string &path) { return path.rfind("/vsi", 0) == 0; }

/// The path made absolute, so that it outlasts a change of directory, and the library cannot take
/// it for a URL or for standard output.
std::string as_local(const std::string &path);

} // namespace spq
