#include "files.h"

#include <algorithm>
#include <cstring>
#include <filesystem>
#include <mutex>
#include <utility>

namespace spq {
namespace {

using Handle = std::unique_ptr<VSILFILE, int (*)(VSILFILE *)>;

Handle open_handle(const std::string &path) { return {VSIFOpenL(path.c_str(), "rb"), VSIFCloseL}; }

/// The `size` bytes before the offset `end`, or an empty string unless all can be read.
std::string read_before(VSILFILE *file, vsi_l_offset end, size_t size) {
    std::string bytes(size <= end ? size : 0, '\0');
    const bool is_read = VSIFSeekL(file, end - bytes.size(), SEEK_SET) == 0 &&
                         VSIFReadL(bytes.data(), 1, bytes.size(), file) == size;
    return is_read ? bytes : "";
}

/// As Thrift spells a key of the footer's metadata that has a value.
bool has_key(const std::string &footer, const std::string &key) {
    const std::string entry = "\x18" + std::string(1, static_cast<char>(key.size())) + key + "\x18";
    for (size_t at = footer.find(entry); at != std::string::npos; at = footer.find(entry, at + 1)) {
        // Statistics may hold the same bytes, but an object of JSON does not follow them.
        size_t value = at + entry.size();
        while (value < footer.size() && footer[value++] & 0x80) {
        }
        if (footer[value] == '{') {
            return true;
        }
    }
    return false;
}

bool has_our_footer(VSILFILE *file) {
    const vsi_l_offset size = file && VSIFSeekL(file, 0, SEEK_END) == 0 ? VSIFTellL(file) : 0;
    const std::string end = size ? read_before(file, size, 8) : "";
    if (end.empty() || end.substr(4) != "PAR1") {
        return false;
    }
    const std::string footer = read_before(file, size - 8, CPL_LSBUINT32PTR(end.data()));
    return has_key(footer, "spatial_parquet") && !has_key(footer, "geo");
}

bool is_hidden(const std::string &name) {
    return name[0] == '.' || (name[0] == '_' && name.find('=') == std::string::npos);
}

bool has_extension(const std::string &name, const std::string &extension) {
    return name.size() > extension.size() &&
           EQUAL(name.c_str() + name.size() - extension.size(), extension.c_str());
}

bool has_any_extension(const std::string &name, std::initializer_list<const char *> extensions) {
    return std::any_of(extensions.begin(), extensions.end(),
                       [&](const char *extension) { return has_extension(name, extension); });
}

/// The same rule as the library's `is_data_file`. A compression may follow, as in `a.parquet.gzip`.
bool is_named_as_parquet(std::string name) {
    if (has_any_extension(name,
                          {".snappy", ".gzip", ".gz", ".zstd", ".zst", ".lz4", ".brotli", ".br"})) {
        name.erase(name.rfind('.'));
    }
    return has_any_extension(name, {".parquet", ".geoparquet", ".parq", ".pq", ".pqt"});
}

/// Only a regular file is opened, because opening a FIFO would block.
bool is_our_file(const std::string &path) {
    VSIStatBufL status{};
    return VSIStatL(path.c_str(), &status) == 0 && VSI_ISREG(status.st_mode) &&
           has_our_footer(open_handle(path).get());
}

/// GDAL asks about every folder, so this looks at few files, and only below `key=value` folders.
bool is_our_folder(const std::string &folder, int depth_left = 16) {
    constexpr int MOST_NAMES = 1000;
    // A name with no extension may be a part, as Hive and Trino write them, or only a README.
    constexpr size_t MOST_WITHOUT_EXTENSION = 4;
    CPLStringList names(VSIReadDirEx(folder.c_str(), MOST_NAMES));
    const bool is_indexed = names.FindString("_spq_index") >= 0;
    std::vector<std::string> parquet, without_extension, keyed;
    names.Sort();
    for (int at = 0; at < names.size(); at++) {
        const std::string name = names[at], path = folder + "/" + name;
        // Other drivers open folders of these.
        if (!is_indexed && has_any_extension(name, {".shp", ".tab", ".csv", ".fgb"})) {
            return false;
        } else if (is_hidden(name)) {
            continue;
        } else if (is_named_as_parquet(name)) {
            parquet.push_back(path);
        } else if (name.find('=') != std::string::npos) {
            keyed.push_back(path);
        } else if (name.find('.') == std::string::npos &&
                   without_extension.size() < MOST_WITHOUT_EXTENSION) {
            without_extension.push_back(path);
        }
    }
    if (!parquet.empty()) {
        return is_our_file(parquet.front());
    }
    return std::any_of(without_extension.begin(), without_extension.end(), is_our_file) ||
           (!keyed.empty() && depth_left > 0 && is_our_folder(keyed.front(), depth_left - 1));
}

/// The library reads on threads of its own. They need the settings of the one that opened the file,
/// and must keep out of the host's error handler, which may wait for that one.
class Borrowed {
public:
    explicit Borrowed(const CPLStringList &settings) : own_(CPLGetThreadLocalConfigOptions()) {
        CPLSetThreadLocalConfigOptions(settings.List());
        CPLPushErrorHandler(CPLQuietErrorHandler);
    }
    ~Borrowed() {
        CPLPopErrorHandler();
        CPLSetThreadLocalConfigOptions(own_.List());
    }

private:
    CPLStringList own_;
};

class VirtualFile {
public:
    /// Without a handle to keep, it opens one for each read. Then reads can wait for a network side
    /// by side, and a large folder stays under the limit on open files.
    VirtualFile(std::string path, VSILFILE *kept)
        : path_(std::move(path)), settings_(CPLGetThreadLocalConfigOptions()),
          kept_(kept, VSIFCloseL) {}

    spq_file described(uint64_t size) {
        const auto read = [](void *own, size_t count, const uint64_t *offsets,
                             const size_t *lengths, void *const *buffers) {
            return static_cast<VirtualFile *>(own)->read({offsets, offsets + count}, lengths,
                                                         buffers);
        };
        return {path_.c_str(), size, !VSIIsLocal(path_.c_str()),
                this,          read, [](void *own) { delete static_cast<VirtualFile *>(own); }};
    }

private:
    const char *read(const std::vector<vsi_l_offset> &offsets, const size_t *lengths,
                     void *const *buffers) {
        const Borrowed settings(settings_);
        const auto errors = CPLGetErrorCounter();
        // A handle serves one thread at a time.
        const auto turn = kept_ ? std::unique_lock(mutex_) : std::unique_lock<std::mutex>();
        const Handle opened = kept_ ? Handle(nullptr, VSIFCloseL) : open_handle(path_);
        VSILFILE *file = kept_ ? kept_.get() : opened.get();
        if (file &&
            VSIFReadMultiRangeL(static_cast<int>(offsets.size()), const_cast<void **>(buffers),
                                offsets.data(), lengths, file) == 0) {
            return nullptr;
        }
        return CPLGetErrorCounter() == errors ? "GDAL cannot read it" : CPLGetLastErrorMsg();
    }

    std::string path_;
    CPLStringList settings_;
    Handle kept_;
    std::mutex mutex_;
};

/// The paths and sizes of all that a folder holds. The library picks the table's files among them.
std::map<std::string, uint64_t> files_in(const std::string &folder) {
    std::map<std::string, uint64_t> files;
    const std::unique_ptr<VSIDIR, void (*)(VSIDIR *)> listing(
        VSIOpenDir(folder.c_str(), -1, nullptr), VSICloseDir);
    while (const VSIDIREntry *entry = listing ? VSIGetNextDirEntry(listing.get()) : nullptr) {
        const std::string path = folder + "/" + entry->pszName;
        VSIStatBufL status{};
        if (VSI_ISDIR(entry->nMode)) {
            continue;
        }
        files[path] = entry->bSizeKnown                      ? entry->nSize
                      : VSIStatL(path.c_str(), &status) == 0 ? status.st_size
                                                             : 0;
    }
    return files;
}

std::string without_slash(std::string path) {
    return path.erase(std::max<size_t>(path.find_last_not_of('/') + 1, 1));
}

} // namespace

bool is_ours(const GDALOpenInfo &info) {
    if (info.bIsDirectory) {
        return is_our_folder(without_slash(info.pszFilename));
    }
    if (!info.fpL || info.nHeaderBytes < 4 || std::memcmp(info.pabyHeader, "PAR1", 4) != 0) {
        return false;
    }
    const bool is_known = has_our_footer(info.fpL);
    VSIRewindL(info.fpL);
    return is_known;
}

std::string as_local(const std::string &path) {
    std::error_code failure;
    const std::string whole = std::filesystem::absolute(path, failure);
    return failure ? "./" + path : whole;
}

Table open_table(GDALOpenInfo &info) {
    const std::string path = without_slash(info.pszFilename);
    spq_table *table = nullptr;
    if (!is_virtual(path)) {
        succeeded(spq_open(as_local(path).c_str(), &table));
        return {table, spq_close};
    }
    std::map<std::string, uint64_t> sizes;
    if (info.bIsDirectory) {
        sizes = files_in(path);
    } else if (VSIFSeekL(info.fpL, 0, SEEK_END) == 0) {
        sizes[path] = VSIFTellL(info.fpL);
    }
    std::vector<spq_file> files;
    for (const auto &[name, size] : sizes) {
        // GDAL downloads a plain URL to memory, and unlinks that copy once it is open.
        VSILFILE *kept = VSIIsLocal(name.c_str()) ? std::exchange(info.fpL, nullptr) : nullptr;
        files.push_back((new VirtualFile(name, kept))->described(size));
    }
    succeeded(spq_open_files(files.data(), files.size(), info.bIsDirectory ? path.c_str() : nullptr,
                             &table));
    return {table, spq_close};
}

} // namespace spq
