#pragma once

// Cutting a line of text into cells, and reading the numbers in them.

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "vecmend/vectors.h"

namespace vecmend::formats {

/// Without the spaces, tabs and no-break spaces at either end.
std::string_view trim(std::string_view text);

std::string lower_case(std::string_view text);

/// Whether a column or a field with this name holds ids: "id", "doc_id" or "movieId", but not
/// "ACID".
bool is_id_name(std::string_view name);

/// Whether the cell is empty, or is a usual mark for a value that is missing, such as "NA".
bool is_missing(std::string_view cell);

/// In quotes, shortened, and with control characters replaced, for an error message.
std::string in_quotes(std::string_view text);

/// The cells of a line, trimmed and unquoted, without the empty ones at its end. A space as
/// `delimiter` stands for any run of spaces and tabs. Inside quotes or brackets there are no
/// delimiters. `texts` receives every cell, the empty ones too, with doubled quotes made single.
std::vector<std::string_view> split(std::string_view line, char delimiter,
                                    std::vector<std::string>* texts = nullptr);

/// The numbers in a cell such as "[0.1, 0.2]", "[0.1 0.2]" or PostgreSQL's "{0.1,0.2}"; nothing if
/// it is no such cell.
std::optional<std::vector<std::string_view>> split_list(std::string_view cell);

/// A comma counts as the decimal point. NaN and infinity count as numbers, to be refused by name.
std::optional<double> parse_number(std::string_view cell);

/// Also takes "12.0", as a column of floats is written.
std::optional<Id> parse_integer(std::string_view cell);

}  // namespace vecmend::formats
