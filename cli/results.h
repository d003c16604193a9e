#pragma once

#include <array>
#include <charconv>
#include <functional>
#include <span>
#include <string>
#include <string_view>

#include "vecmend/vectors.h"

namespace vecmend::cli {

/// The shortest text that reads back as the same number.
template <class T>
std::string shortest(T value) {
  std::array<char, 32> digits{};
  return {digits.data(), std::to_chars(digits.data(), digits.data() + digits.size(), value).ptr};
}

enum class ResultFormat { kCsv, kJsonLines, kNpy, kIbin, kIvecs };

/// By the path's extension. Throws InvalidArgument if that is none of the five.
ResultFormat result_format_of(const std::string& path);

using TextSink = std::function<void(std::string_view)>;

/// The text formats name each query by `query_ids`, or by its row if there are none, and leave out
/// the padding. .npy and .ivecs hold the ids alone; .ibin is big-ann's ground truth, with the
/// distances.
void write_results(const Neighbours& answers, std::span<const Id> query_ids, ResultFormat format,
                   const TextSink& sink);

/// Throws InvalidArgument unless the format is one of text.
void write_results(const NeighboursWithin& answers, std::span<const Id> query_ids,
                   ResultFormat format, const TextSink& sink);

}  // namespace vecmend::cli
