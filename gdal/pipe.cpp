#include "pipe.h"

#include <cerrno>
#include <utility>

namespace spq {

Pipe::Pipe(std::string path, std::vector<std::string> options, Owned<ArrowSchema> schema)
    : schema_(std::move(schema)), thread_(&Pipe::run, this, std::move(path), std::move(options)) {}

Pipe::~Pipe() {
    end(End::Abandoned);
    spq_free_error(error_);
}

void Pipe::run(const std::string &path, const std::vector<std::string> &options) {
    ArrowArrayStream stream{};
    stream.private_data = this;
    stream.get_schema = [](ArrowArrayStream *self, ArrowSchema *out) {
        *out = static_cast<Pipe *>(self->private_data)->schema_.give();
        return out->release ? 0 : EINVAL;
    };
    stream.get_next = [](ArrowArrayStream *self, ArrowArray *out) {
        return static_cast<Pipe *>(self->private_data)->give_next(*out);
    };
    stream.get_last_error = [](ArrowArrayStream *) { return "the write was abandoned"; };
    stream.release = [](ArrowArrayStream *self) { self->release = nullptr; };
    spq_error *error = spq_write(path.c_str(), &stream, pointers_to(options).data());

    const std::lock_guard lock(mutex_);
    error_ = error;
    warnings_ = take_warnings();
    has_failed_ = error;
    has_returned_ = true;
    changed_.notify_all();
}

int Pipe::give_next(ArrowArray &out) {
    std::unique_lock lock(mutex_);
    has_asked_ = true;
    changed_.notify_all();
    changed_.wait(lock, [&] { return waiting_ || end_ != End::NotYet; });
    out = waiting_ && end_ != End::Abandoned ? waiting_->give() : ArrowArray{};
    waiting_.reset();
    changed_.notify_all();
    return end_ == End::Abandoned ? ECANCELED : 0;
}

void Pipe::end(End how) {
    if (thread_.joinable()) {
        {
            const std::lock_guard lock(mutex_);
            end_ = how;
        }
        changed_.notify_all();
        thread_.join();
    }
}

bool Pipe::outcome() { return succeeded(std::exchange(error_, nullptr)) && !has_failed_; }

bool Pipe::is_ready() {
    std::unique_lock lock(mutex_);
    changed_.wait(lock, [&] { return has_asked_ || has_returned_; });
    return outcome();
}

bool Pipe::write(Owned<ArrowArray> batch) {
    std::unique_lock lock(mutex_);
    changed_.wait(lock, [&] { return !waiting_ || has_returned_; });
    waiting_.emplace(std::move(batch));
    changed_.notify_all();
    return outcome();
}

bool Pipe::finish() {
    end(End::Finished);
    report_warnings(std::exchange(warnings_, {}));
    return outcome();
}

} // namespace spq
