#include "arrow.h"

#include <array>
#include <cstring>

namespace spq {

Metadata decode_metadata(const char *encoded) {
    const auto number = [&] {
        int32_t own;
        std::memcpy(&own, encoded, sizeof own);
        encoded += sizeof own;
        return own;
    };
    const auto text = [&] {
        const int32_t size = number();
        encoded += size;
        return std::string(encoded - size, encoded);
    };
    Metadata metadata;
    for (int32_t left = encoded ? number() : 0; left > 0; left--) {
        const std::string key = text();
        metadata[key] = text();
    }
    return metadata;
}

static std::string encode_metadata(const Metadata &metadata) {
    const auto number = [](size_t size) {
        const auto own = static_cast<int32_t>(size);
        return std::string(reinterpret_cast<const char *>(&own), sizeof own);
    };
    std::string encoded = number(metadata.size());
    for (const auto &[key, value] : metadata) {
        encoded += number(key.size()) + key + number(value.size()) + value;
    }
    return encoded;
}

Owned<ArrowSchema> make_field(const std::string &format, const std::string &name,
                              const Metadata &metadata, std::vector<Owned<ArrowSchema>> children) {
    using Texts = std::array<std::string, 3>;
    const auto texts = std::make_shared<Texts>(Texts{format, name, encode_metadata(metadata)});
    ArrowSchema field{};
    field.format = (*texts)[0].c_str();
    field.name = (*texts)[1].c_str();
    field.metadata = metadata.empty() ? nullptr : (*texts)[2].data();
    field.flags = ARROW_FLAG_NULLABLE;
    return assemble(field, std::move(children), texts);
}

} // namespace spq
