#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "text/number_table.h"

namespace vecmend {

using TermId = std::uint32_t;

/// Numbers terms from 0, in the order in which they are met.
class Vocabulary {
 public:
  [[nodiscard]] std::string_view operator()(TermId id) const {
    return std::string_view(spellings_).substr(starts_[id], starts_[id + 1] - starts_[id]);
  }

  [[nodiscard]] std::optional<TermId> find(std::string_view term) const {
    return ids_.find(term, *this);
  }

  /// Adds the term if it is new.
  TermId intern(std::string_view term) {
    if (const std::optional<TermId> id = find(term)) return *id;
    const auto id = static_cast<TermId>(starts_.size() - 1);
    starts_.push_back(spellings_.append(term).size());
    ids_.put(id, *this);
    return id;
  }

 private:
  std::string spellings_;
  std::vector<std::size_t> starts_{0};
  NumberTable<std::string_view> ids_;
};

}  // namespace vecmend
