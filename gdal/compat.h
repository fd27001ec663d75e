// The virtual functions whose signatures GDAL has changed.

#pragma once

#include <ogrsf_frmts.h>

#define GDAL_SINCE(major, minor) (GDAL_VERSION_NUM >= GDAL_COMPUTE_VERSION(major, minor, 0))

#if !GDAL_SINCE(3, 6)
#error "The driver needs GDAL 3.6 or later"
#endif

#if GDAL_SINCE(3, 8)
#define CONST_SINCE_3_8 const
#else
#define CONST_SINCE_3_8
#endif

#if GDAL_SINCE(3, 9)
#define CONST_SINCE_3_9 const
using FieldNames = CSLConstList;
#else
#define CONST_SINCE_3_9
using FieldNames = const char **;
#endif

#if GDAL_SINCE(3, 12)
#define CONST_SINCE_3_12 const
#else
#define CONST_SINCE_3_12
#endif
