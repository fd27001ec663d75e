// Knowing our files and folders, and reading them through GDAL's virtual file system.

#pragma once

#include "library.h"

#include <gdal_priv.h>

namespace spq {

bool is_ours(const GDALOpenInfo &info);

/// Null after an error.
Table open_table(const GDALOpenInfo &info);

inline bool is_virtual(const std::string &path) { return path.rfind("/vsi", 0) == 0; }

/// So that the library cannot take it for a URL or for standard output.
inline std::string as_local(const std::string &path) {
    return CPLIsFilenameRelative(path.c_str()) || path.find("://") != std::string::npos
               ? (path[0] == '/' ? "" : "./") + path
               : path;
}

} // namespace spq
