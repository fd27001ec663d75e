// GDAL pushes rows and the library pulls them, so it has a thread of its own.

#pragma once

#include "library.h"

#include <condition_variable>
#include <mutex>
#include <thread>

namespace spq {

/// One call of spq_write. If it is destroyed before `finish`, it leaves no output.
class Pipe {
public:
    Pipe(std::string path, std::vector<std::string> options, Owned<ArrowSchema> schema);
    ~Pipe();

    /// These three return false after the library's error, and report that error once.
    bool write(Owned<ArrowArray> batch);
    bool finish();
    /// Waits until the library has taken the options and the path, and wants rows.
    bool is_ready();

private:
    enum class End { NotYet, Finished, Abandoned };

    void run(const std::string &path, const std::vector<std::string> &options);
    int give_next(ArrowArray &out);
    void end(End how);
    bool outcome();

    Owned<ArrowSchema> schema_;
    std::mutex mutex_;
    std::condition_variable changed_;
    std::optional<Owned<ArrowArray>> waiting_;
    End end_ = End::NotYet;
    bool has_asked_ = false, has_returned_ = false, has_failed_ = false;
    spq_error *error_ = nullptr;
    std::vector<std::string> warnings_;
    std::thread thread_;
};

} // namespace spq
