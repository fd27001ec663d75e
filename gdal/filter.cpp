#include "filter.h"

#include <ogr_p.h>
#include <ogr_swq.h>

#include <algorithm>
#include <cmath>
#include <cstring>

namespace spq {
namespace {

using Node = swq_expr_node;

const std::map<swq_op, std::string> OPERATORS = {{SWQ_EQ, "="},  {SWQ_NE, "<>"}, {SWQ_LT, "<"},
                                                 {SWQ_LE, "<="}, {SWQ_GT, ">"},  {SWQ_GE, ">="}};
const std::map<swq_op, swq_op> MIRRORED = {
    {SWQ_LT, SWQ_GT}, {SWQ_LE, SWQ_GE}, {SWQ_GT, SWQ_LT}, {SWQ_GE, SWQ_LE}};

std::string joined(const std::string &left, swq_op operation, const std::string &right) {
    if (left.empty() || right.empty()) {
        return operation == SWQ_AND ? left + right : "";
    }
    return "(" + left + (operation == SWQ_AND ? " AND " : " OR ") + right + ")";
}

std::string quoted(CPLString text) { return "'" + text.replaceAll('\'', "''") + "'"; }

bool is_ascii(const std::string &text) {
    return std::all_of(text.begin(), text.end(), [](unsigned char own) { return own < 128; });
}

/// A constant as SQL. Empty unless GDAL and the library compare it with this type alike.
std::string number(const Node &node, const Type &type) {
    constexpr double LARGEST_EXACT = 1LL << 53;
    const bool is_whole = node.field_type == SWQ_INTEGER || node.field_type == SWQ_INTEGER64;
    const bool has_integers =
        type.kind == Kind::Signed || (type.kind == Kind::Unsigned && type.width < 8);
    const double value = is_whole ? static_cast<double>(node.int_value) : node.float_value;
    if (node.eNodeType != SNT_CONSTANT || node.is_null ||
        (!is_whole && node.field_type != SWQ_FLOAT)) {
        return "";
    }
    if (type.kind == Kind::Boolean) {
        return value == 0 ? "false" : value == 1 ? "true" : "";
    }
    if (has_integers && is_whole) {
        return std::to_string(node.int_value);
    }
    const bool is_alike = has_integers || (type.kind == Kind::Float && type.width >= 4);
    return is_alike && std::fabs(value) < LARGEST_EXACT ? CPLSPrintf("%.17g", value) : "";
}

const char *text(const Node &node, const Type &type) {
    const bool is_text =
        node.eNodeType == SNT_CONSTANT && node.field_type == SWQ_STRING && !node.is_null;
    return is_text && type.kind == Kind::Text ? node.string_value : nullptr;
}

/// GDAL's `=` ignores the case of ASCII letters, so its matches sort between the capitals and the
/// small letters.
std::string text_equals(const Leaf &leaf, const std::string &text) {
    // It also equates texts that look like times, with and without a zone.
    if (text.find_first_of(":+") != std::string::npos) {
        return "";
    }
    std::string upper = text, lower = text;
    for (size_t at = 0; at < text.size(); at++) {
        if (const char small = text[at] | 0x20; small >= 'a' && small <= 'z') {
            lower[at] = small;
            upper[at] = small ^ 0x20;
        }
    }
    const std::string range = leaf.quoted + " BETWEEN " + quoted(upper) + " AND " + quoted(lower);
    return joined(range, SWQ_AND, is_ascii(text) ? leaf.quoted + " ILIKE " + quoted(text) : "");
}

std::string comparison(const Leaf &leaf, swq_op operation, const Node &constant) {
    if (const char *own = text(constant, *leaf.type)) {
        return operation == SWQ_EQ ? text_equals(leaf, own) : "";
    }
    // The library rounds the constant to single precision, and GDAL does not.
    if (leaf.type->kind == Kind::Float && leaf.type->width == 4) {
        operation = operation == SWQ_LT ? SWQ_LE : operation == SWQ_GT ? SWQ_GE : operation;
        if (operation == SWQ_NE) {
            return "";
        }
    }
    const std::string value = number(constant, *leaf.type);
    return value.empty() ? "" : leaf.quoted + " " + OPERATORS.at(operation) + " " + value;
}

std::string any_of(const Leaf &leaf, Node **first, Node **end) {
    if (end - first == 1) {
        return comparison(leaf, SWQ_EQ, **first);
    }
    Node **middle = first + (end - first) / 2;
    return joined(any_of(leaf, first, middle), SWQ_OR, any_of(leaf, middle, end));
}

std::string like(const Leaf &leaf, const Node &node) {
    const char *pattern =
        node.nSubExprCount == 2 ? text(*node.papoSubExpr[1], *leaf.type) : nullptr;
    // Releases of GDAL differ in whether `_` is a byte or a character.
    const bool heeds_case = node.nOperation == SWQ_LIKE &&
                            !CPLTestBool(CPLGetConfigOption("OGR_SQL_LIKE_AS_ILIKE", "NO"));
    return heeds_case && pattern && !std::strchr(pattern, '_')
               ? leaf.quoted + " LIKE " + quoted(pattern)
               : "";
}

const Leaf *leaf_of(const Node &node, const Columns &columns) {
    const bool is_field = node.eNodeType == SNT_COLUMN &&
                          static_cast<size_t>(node.field_index) < columns.fields.size();
    const Leaf *leaf = is_field ? &columns.fields[node.field_index] : nullptr;
    // An extension such as UUID or JSON may compare in a way of its own.
    return leaf && !leaf->type->metadata.count(EXTENSION_NAME) ? leaf : nullptr;
}

std::string test(const Node &node, const Columns &columns) {
    if (node.eNodeType != SNT_OPERATION || node.nSubExprCount == 0) {
        return "";
    }
    Node **operands = node.papoSubExpr;
    const swq_op operation = node.nOperation;
    if (operation == SWQ_AND || operation == SWQ_OR) {
        std::string all = test(*operands[0], columns);
        for (int at = 1; at < node.nSubExprCount; at++) {
            all = joined(all, operation, test(*operands[at], columns));
        }
        return all;
    }
    if (operation == SWQ_NOT) {
        const Node &inner = *operands[0];
        const bool is_null_test =
            inner.eNodeType == SNT_OPERATION && inner.nOperation == SWQ_ISNULL;
        const std::string own = is_null_test ? test(inner, columns) : "";
        return own.empty() ? "" : "NOT (" + own + ")";
    }
    const Leaf *leaf = leaf_of(*operands[0], columns);
    if (OPERATORS.count(operation)) {
        const Leaf *right = leaf_of(*operands[1], columns);
        const swq_op mirrored = MIRRORED.count(operation) ? MIRRORED.at(operation) : operation;
        return leaf    ? comparison(*leaf, operation, *operands[1])
               : right ? comparison(*right, mirrored, *operands[0])
                       : "";
    }
    switch (leaf ? operation : SWQ_NOT) {
    case SWQ_ISNULL:
        // A time beyond GDAL's calendar is shown as null.
        return leaf->type->kind == Kind::Date || leaf->type->kind == Kind::Timestamp
                   ? ""
                   : leaf->quoted + " IS NULL";
    case SWQ_BETWEEN:
        return joined(comparison(*leaf, SWQ_GE, *operands[1]), SWQ_AND,
                      comparison(*leaf, SWQ_LE, *operands[2]));
    case SWQ_IN:
        return any_of(*leaf, operands + 1, operands + node.nSubExprCount);
    case SWQ_LIKE:
        return like(*leaf, node);
    default:
        return "";
    }
}

bool mark(const Node &node, std::vector<bool> &fields) {
    if (node.eNodeType == SNT_COLUMN) {
        const auto field = static_cast<size_t>(node.field_index);
        return field < fields.size() ? (fields[field] = true) : field == fields.size() + SPF_FID;
    }
    bool is_plain = true;
    for (int at = 0; at < node.nSubExprCount; at++) {
        is_plain = mark(*node.papoSubExpr[at], fields) && is_plain;
    }
    return is_plain;
}

} // namespace

std::string pushed_filter(OGRFeatureQuery &query, const Columns &columns) {
    return test(*static_cast<const Node *>(query.GetSWQExpr()), columns);
}

bool mark_tested(OGRFeatureQuery &query, std::vector<bool> &fields) {
    return mark(*static_cast<const Node *>(query.GetSWQExpr()), fields);
}

} // namespace spq
