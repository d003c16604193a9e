#pragma once

// How the command names records, and how it writes them.

#include <functional>
#include <string>

#include "arguments.h"
#include "show.h"
#include "vecmend/collection.h"

namespace vecmend::cli {

/// Opens it beside its writer, if it has one.
Collection open_to_read(const std::string& folder);

/// The keys and the filter of the command line. It refers to `arguments`.
Selector selector_of(const Arguments& arguments);

/// Gives `take` the records a few at a time, each once even if the collection changes meanwhile.
void for_each_page(
    const Collection& collection, const Selector& selector, const GetOptions& options,
    const std::function<void(const Records&, std::size_t done, std::size_t total)>& take);

Report describe_metadata(const Metadata& metadata);
Report describe_document(const std::optional<std::string>& document);

/// A line of JSON that has `start`'s fields and then the record's. It has the vector if that was
/// read.
std::string record_line(Report start, const Records& records, std::size_t row);

}  // namespace vecmend::cli
