#include "library.h"

#include <cpl_error.h>

#include <utility>

namespace spq {

static thread_local std::vector<std::string> pending_warnings;

void collect_warnings() {
    spq_set_warning_handler([](const char *message) { pending_warnings.push_back(message); });
}

std::vector<std::string> take_warnings() { return std::exchange(pending_warnings, {}); }

void report_warnings(const std::vector<std::string> &warnings) {
    for (const std::string &warning : warnings) {
        CPLError(CE_Warning, CPLE_AppDefined, "%s", warning.c_str());
    }
}

bool succeeded(spq_error *error) {
    report_warnings(take_warnings());
    if (!error) {
        return true;
    }
    CPLError(CE_Failure, error->code == SPQ_IO ? CPLE_FileIO : CPLE_AppDefined, "%s",
             error->message);
    spq_free_error(error);
    return false;
}

std::vector<const char *> pointers_to(const std::vector<std::string> &texts) {
    std::vector<const char *> pointers;
    for (const std::string &text : texts) {
        pointers.push_back(text.c_str());
    }
    pointers.push_back(nullptr);
    return pointers;
}

std::unique_ptr<Rows> Rows::scan(const spq_table &table, const Query &query) {
    static const uint64_t NO_ROWS = 0;
    const auto names = query.columns ? pointers_to(*query.columns) : std::vector<const char *>();
    spq_query own{};
    own.size = sizeof own;
    own.window = query.window ? query.window->data() : nullptr;
    own.exact = query.window.has_value();
    own.mask = query.mask.empty() ? nullptr : query.mask.data();
    own.mask_size = query.mask.size();
    own.filter = query.filter.empty() ? nullptr : query.filter.c_str();
    own.rows = !query.rows ? nullptr : query.rows->empty() ? &NO_ROWS : query.rows->data();
    own.row_count = query.rows ? query.rows->size() : 0;
    own.columns = query.columns ? names.data() : nullptr;
    own.number_column = query.number_column.empty() ? nullptr : query.number_column.c_str();

    auto rows = std::make_unique<Rows>();
    spq_error *error = spq_scan(&table, &own, &rows->stream_);
    if (error && own.filter) {
        CPLDebug("SpatialParquet", "Not pushed down: %s", error->message);
        spq_free_error(error);
        own.filter = nullptr;
        error = spq_scan(&table, &own, &rows->stream_);
    }
    const auto schema = std::make_shared<Owned<ArrowSchema>>();
    rows->schema = schema;
    return succeeded(error) && rows->stream_.get_schema(&rows->stream_, schema.get()) == 0
               ? std::move(rows)
               : nullptr;
}

std::shared_ptr<const ArrowArray> Rows::next() {
    while (failure.empty()) {
        const auto batch = std::make_shared<Owned<ArrowArray>>();
        if (stream_.get_next(&stream_, batch.get()) != 0) {
            const std::string preface = "External error: ";
            failure = stream_.get_last_error(&stream_);
            failure.erase(0, failure.rfind(preface, 0) == 0 ? preface.size() : 0);
            CPLError(CE_Failure, CPLE_AppDefined, "%s", failure.c_str());
        } else if (!batch->release || batch->length > 0) {
            return batch->release ? batch : nullptr;
        }
    }
    return nullptr;
}

bool advance(Rows *rows, std::shared_ptr<const ArrowArray> &batch, int64_t &at) {
    while (!batch || at >= batch->length) {
        at -= batch ? batch->length : 0;
        batch = rows ? rows->next() : nullptr;
        if (!batch) {
            return false;
        }
    }
    return true;
}

} // namespace spq
