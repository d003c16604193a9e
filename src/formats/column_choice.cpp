#include "formats/column_choice.h"

#include <algorithm>
#include <array>
#include <map>
#include <numeric>
#include <utility>

#include "formats/cells.h"

namespace vecmend::formats {
namespace {

using Kind = ColumnInfo::Kind;
using Indexes = std::vector<std::size_t>;

/// A name that ends in a number, as "dim_7" and "v[7]" do: what comes before it, and the number.
std::optional<std::pair<std::string, Id>> numbered_name(std::string_view name) {
  if (name.ends_with(']') || name.ends_with(')')) name.remove_suffix(1);
  const std::size_t digits = name.find_last_not_of("0123456789") + 1;
  const std::optional<Id> number = parse_integer(name.substr(digits));
  if (!number) return std::nullopt;
  return std::pair(lower_case(name.substr(0, digits)), *number);
}

/// Whether the name's first or last word says that the column describes the row.
bool describes_the_row(std::string_view name) {
  constexpr std::array<std::string_view, 12> kWords{"label",     "labels",  "class", "target",
                                                    "category",  "cluster", "price", "date",
                                                    "timestamp", "year",    "split", "key"};
  const std::string lower = lower_case(name);
  return std::ranges::count(kWords, lower.substr(0, lower.find_first_of("_ ("))) > 0 ||
         std::ranges::count(kWords, lower.substr(lower.find_last_of("_ ") + 1)) > 0;
}

/// Whether this is how pandas or R heads its own numbering of the rows.
bool is_row_number_name(std::string_view name) {
  const std::string lower = lower_case(name);
  return lower.empty() || lower == "index" || lower.starts_with("unnamed: ");
}

std::string title_of(const std::vector<ColumnInfo>& columns, std::size_t column) {
  return columns[column].name.empty() ? text("column ", column + 1)
                                      : in_quotes(columns[column].name);
}

/// By its name, or else by its name in any case, or else by its number from 1.
std::optional<std::size_t> find_column(const std::vector<ColumnInfo>& columns,
                                       const std::string& wanted) {
  auto found = std::ranges::find(columns, wanted, &ColumnInfo::name);
  if (found == columns.end()) {
    found = std::ranges::find(columns, lower_case(wanted),
                              [](const ColumnInfo& column) { return lower_case(column.name); });
  }
  if (found != columns.end()) return found - columns.begin();
  const Id number = parse_integer(wanted).value_or(0);
  if (number < 1 || number > std::ssize(columns)) return std::nullopt;
  return number - 1;
}

[[noreturn]] void refuse_column(const std::string& file, const std::vector<ColumnInfo>& columns,
                                const std::string& wanted) {
  std::vector<std::string> names;
  for (const ColumnInfo& column : columns) {
    if (!column.name.empty()) names.push_back(column.name);
  }
  refuse(file, "it has no column ", in_quotes(wanted), "; it has ",
         names.empty() ? text(columns.size(), " columns, and no header") : list_names(names));
}

class VectorChooser {
 public:
  VectorChooser(const std::string& file, const std::vector<ColumnInfo>& columns,
                std::optional<std::size_t> id, const ReadOptions& options)
      : file_(file), columns_(columns), id_(id), options_(options) {
    named_ = std::ranges::any_of(columns, [](const ColumnInfo& c) { return !c.name.empty(); });
    for (std::size_t i = 0; i < columns.size(); ++i) {
      const std::string& name = columns[i].name;
      const bool row_names = named_ && columns[i].kind != Kind::kList &&
                             (is_id_name(name) || name.starts_with("__index_level_") ||
                              (i < 2 && is_row_number_name(name)));
      if (i == id || row_names) continue;
      free_.push_back(i);
      if (columns[i].kind == Kind::kNumber) numbers_.push_back(i);
      if (columns[i].kind == Kind::kList &&
          (options.wants_integers() || !columns[i].whole || !is_id_name(name)))
        lists_.push_back(i);
    }
  }

  [[nodiscard]] ColumnChoice choose() const {
    ColumnChoice choice;
    choice.vector = options_.columns.empty() ? matching() : asked_for();
    choice.asked = !choice.vector.empty();
    if (!choice.asked) choice.vector = worked_out();
    std::vector<bool> used(columns_.size());
    for (const std::size_t column : choice.vector) {
      if (used[column]) refuse(file_, title_of(columns_, column), " is chosen twice");
      used[column] = true;
    }
    Indexes rest;
    for (std::size_t i = 0; i < columns_.size(); ++i) {
      if (!used[i] && i != id_) rest.push_back(i);
    }
    if (!named_ && rest.empty()) return choice;
    choice.note = "the vector is " + titles(choice.vector);
    if (id_) choice.note += "; the ids are " + title_of(columns_, *id_);
    if (!rest.empty() && !options_.keep_columns) choice.note += "; left out: " + titles(rest);
    return choice;
  }

 private:
  [[nodiscard]] std::string titles(const Indexes& some) const {
    constexpr std::size_t kShown = 8;
    const bool all = some.size() <= kShown;
    std::string out;
    for (std::size_t i = 0; i < (all ? some.size() : 2); ++i)
      out += (i > 0 ? ", " : "") + title_of(columns_, some[i]);
    return all ? out
               : text(out, ", ... ", title_of(columns_, some.back()), " (", some.size(),
                      " columns)");
  }

  void sort_by_number(Indexes& some) const {
    const auto number = [&](std::size_t i) { return numbered_name(columns_[i].name); };
    if (std::ranges::all_of(some, [&](std::size_t i) { return number(i).has_value(); }))
      std::ranges::sort(some, {}, [&](std::size_t i) { return std::pair(*number(i), i); });
  }

  [[nodiscard]] Indexes asked_for() const {
    Indexes chosen;
    for (const std::string& item : options_.columns) {
      Indexes some;
      const std::size_t colon = item.find(':');
      if (const auto column = find_column(columns_, item)) {
        some = {*column};
      } else if (item.ends_with('*')) {
        for (const std::size_t i : free_) {
          if (columns_[i].name.starts_with(item.substr(0, item.size() - 1))) some.push_back(i);
        }
        if (item != "*") sort_by_number(some);
      } else if (colon != std::string::npos) {
        const auto first = find_column(columns_, item.substr(0, colon));
        const auto last = find_column(columns_, item.substr(colon + 1));
        if (first && last && *first <= *last) some.resize(*last - *first + 1);
        std::iota(some.begin(), some.end(), first.value_or(0));
      }
      if (some.empty()) refuse_column(file_, columns_, item);
      chosen.insert(chosen.end(), some.begin(), some.end());
    }
    return chosen;
  }

  /// The columns that have the names of the other file's vector, if all are here.
  [[nodiscard]] Indexes matching() const {
    std::multimap<std::string, std::size_t> places;
    for (const std::size_t i : free_) places.emplace(lower_case(columns_[i].name), i);
    Indexes chosen;
    std::string absent;
    for (const std::string& name : options_.match_columns) {
      const std::string lower = lower_case(name);
      if (name.empty() || places.count(lower) > 1) return {};
      if (places.contains(lower)) {
        chosen.push_back(places.find(lower)->second);
      } else {
        absent = name;
      }
    }
    if (absent.empty()) return chosen;
    if (!std::ranges::is_sorted(chosen)) {
      refuse(file_, "its columns are in another order than the vectors', and it has no ",
             in_quotes(absent), " to match them by name");
    }
    return {};
  }

  template <class Test>
  static Indexes those(Indexes some, Test test) {
    std::erase_if(some, [&](std::size_t i) { return !test(i); });
    return some;
  }

  [[nodiscard]] Indexes worked_out() const {
    const auto usual = [&](std::size_t i) { return is_vector_name(columns_[i].name); };
    Indexes lists = those(lists_, usual);
    if (lists.size() == 1) return lists;
    if (lists.empty()) lists = those(lists_, [&](std::size_t i) { return !columns_[i].whole; });
    if (lists.empty()) lists = lists_;
    std::size_t longest = 0;
    for (const std::size_t i : lists) longest = std::max(longest, columns_[i].length);
    if (Indexes run = numbered_run(longest); !run.empty()) return run;
    for (const std::size_t i : free_) {
      // A list with an item for each wrapped row is one of their columns.
      const auto is_no_vector = [&](std::size_t list) {
        return columns_[list].whole ||
               (columns_[i].kind == Kind::kWrapper && columns_[list].length == columns_[i].length);
      };
      if (!std::ranges::all_of(lists, is_no_vector)) continue;
      if (columns_[i].kind == Kind::kWrapper) {
        refuse(file_, "the vectors lie inside ", title_of(columns_, i),
               ", as in a saved reply of an API; unwrap them so that each row has one vector, as "
               "`jq -c '.data[]'` does, or choose other columns with --columns");
      }
      if (columns_[i].kind == Kind::kOther && usual(i)) {
        refuse(file_, title_of(columns_, i),
               " is not a list of numbers, such as [0.1, 0.2]; if the vector is elsewhere, say "
               "where with --columns");
      }
    }
    if (lists.size() == 1) return lists;
    if (lists.size() > 1) {
      refuse(file_, "it has ", lists.size(), " lists of numbers, ", titles(lists),
             "; say which is the vector with --columns");
    }
    if (numbers_.size() == options_.dim && options_.dim > 0) return numbers_;
    Indexes values =
        those(numbers_, [&](std::size_t i) { return !describes_the_row(columns_[i].name); });
    if (values.empty()) {
      refuse(file_,
             "no column holds a vector; write one in a cell as [0.1, 0.2], or choose the columns "
             "with --columns");
    }
    return values;
  }

  /// The columns numbered from 0 or 1, in the order of their numbers, if they outnumber `rival`.
  [[nodiscard]] Indexes numbered_run(std::size_t rival) const {
    std::map<std::string, Indexes> stems;
    for (const std::size_t i : free_) {
      if (const auto name = numbered_name(columns_[i].name)) stems[name->first].push_back(i);
    }
    const auto number = [&](std::size_t i) { return numbered_name(columns_[i].name)->second; };
    const auto numeric = [&](std::size_t i) { return columns_[i].kind == Kind::kNumber; };
    std::vector<Indexes> runs;
    for (auto& stem : stems) {
      Indexes& run = stem.second;
      sort_by_number(run);
      if (run.size() > std::max<std::size_t>(rival, 1) && number(run[0]) <= 1 &&
          number(run[1]) <= 2 && 2 * those(run, numeric).size() >= run.size()) {
        runs.push_back(run);
      }
    }
    if (runs.empty()) return {};
    std::ranges::sort(runs, std::greater(),
                      [](const Indexes& run) { return std::pair(run.size(), ~run[0]); });
    // A few columns such as "tag1" and "tag2" are no rival to a far longer run.
    constexpr std::size_t kFew = 3;
    if (runs.size() > 1 && (runs[1].size() > kFew || runs[0].size() < 2 * runs[1].size())) {
      if (numbers_.size() == options_.dim) return numbers_;
      refuse(file_, "it has several runs of numbered columns, one from ",
             title_of(columns_, runs[0][0]), " and one from ", title_of(columns_, runs[1][0]),
             "; say which is the vector, as in --columns '",
             numbered_name(columns_[runs[0][0]].name)->first, "*'");
    }
    const Indexes& run = runs[0];
    for (std::size_t i = 1; i < run.size(); ++i) {
      if (number(run[i]) - 1 == number(run[i - 1])) continue;
      refuse(file_, "its numbered columns go from ", title_of(columns_, run[i - 1]), " to ",
             title_of(columns_, run[i]),
             ", so one is missing or repeated; if that is right, choose them with --columns");
    }
    return run;
  }

  const std::string& file_;
  const std::vector<ColumnInfo>& columns_;
  std::optional<std::size_t> id_;
  const ReadOptions& options_;
  bool named_ = false;
  /// The columns that do not name the rows, and those of them that hold numbers or lists.
  Indexes free_;
  Indexes numbers_;
  Indexes lists_;
};

}  // namespace

bool is_vector_name(std::string_view name) {
  constexpr std::array<std::string_view, 7> kUsual{"vector",  "embedding",  "values", "emb",
                                                   "vectors", "embeddings", "vec"};
  return std::ranges::count(kUsual, lower_case(name)) > 0;
}

std::optional<std::size_t> choose_id_column(const std::string& file,
                                            const std::vector<ColumnInfo>& columns,
                                            const ReadOptions& options) {
  const std::string& asked = options.id_column;
  if (asked == "none") return std::nullopt;
  const std::optional<std::size_t> found = find_column(columns, asked.empty() ? "id" : asked);
  if (found) return found;
  if (!asked.empty()) refuse_column(file, columns, asked);
  if (const auto key = find_column(columns, "key"); key && options.keep_columns) return key;
  std::vector<std::string> likely;
  for (const ColumnInfo& column : columns) {
    if (is_id_name(column.name) && column.kind != Kind::kList) likely.push_back(column.name);
  }
  if (likely.size() == 1) return find_column(columns, likely[0]);
  if (likely.empty() || options.role == Role::kLog) return std::nullopt;
  refuse(file, "several columns look like ids, ", list_names(likely),
         "; name one with --id-column");
}

ColumnChoice choose_vector_columns(const std::string& file, const std::vector<ColumnInfo>& columns,
                                   std::optional<std::size_t> id, const ReadOptions& options) {
  return VectorChooser(file, columns, id, options).choose();
}

std::string list_names(const std::vector<std::string>& names) {
  constexpr std::size_t kShown = 8;
  std::string out;
  for (std::size_t i = 0; i < std::min(names.size(), kShown); ++i)
    out += (i > 0 ? ", " : "") + in_quotes(names[i]);
  return names.size() > kShown ? text(out, " and ", names.size() - kShown, " more") : out;
}

}  // namespace vecmend::formats
