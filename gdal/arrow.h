// Owning and making the structs of Arrow's C interface.

#pragma once

#include <ogr_recordbatch.h>

#include <map>
#include <memory>
#include <string>
#include <vector>

namespace spq {

/// An ArrowSchema, ArrowArray or ArrowArrayStream that is released when it goes.
template <class T> struct Owned : T {
    Owned() : T{} {}
    explicit Owned(T own) : T(own) {}
    Owned(Owned &&other) noexcept : T(other.give()) {}
    ~Owned() {
        if (this->release) {
            this->release(this);
        }
    }

    T give() {
        const T own = *this;
        this->release = nullptr;
        return own;
    }
};

/// Makes `node`, an ArrowSchema or ArrowArray, the owner of its children and of `memory`.
template <class T>
Owned<T> assemble(T node, std::vector<Owned<T>> children, std::shared_ptr<const void> memory) {
    struct Held {
        std::vector<Owned<T>> children;
        std::shared_ptr<const void> memory;
        std::vector<T *> pointers;
    };
    auto *held = new Held{std::move(children), std::move(memory), {}};
    for (auto &child : held->children) {
        held->pointers.push_back(&child);
    }
    node.n_children = static_cast<int64_t>(held->pointers.size());
    node.children = held->pointers.data();
    node.private_data = held;
    node.release = [](T *own) {
        delete static_cast<Held *>(own->private_data);
        own->release = nullptr;
    };
    return Owned<T>(node);
}

using Metadata = std::map<std::string, std::string>;

constexpr const char *EXTENSION_NAME = "ARROW:extension:name";
constexpr const char *EXTENSION_METADATA = "ARROW:extension:metadata";

Metadata decode_metadata(const char *encoded);

Owned<ArrowSchema> make_field(const std::string &format, const std::string &name,
                              const Metadata &metadata = {},
                              std::vector<Owned<ArrowSchema>> children = {});

} // namespace spq
