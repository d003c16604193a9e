#pragma once

#include <mutex>

#include "collection/opened.h"

namespace vecmend {

/// A collection that is open only to read. Before each read it looks at the journal's header, and
/// takes in whatever the writer has added. It holds nothing that the writer could wait for.
class Follower final : public Opened {
 public:
  /// Its searches use this recall and language, or else the collection's own.
  Follower(Folder held, std::optional<double> recall, std::optional<std::string> language);
  ~Follower() override { read_all_that_waits(); }

  [[nodiscard]] SharedView view() override;
  void describe(CollectionStats& stats) override;

 private:
  void drop(Index& index, std::span<const Id> rows) override;

  /// Returns whether there is a new view. These three need `following_`.
  bool refresh();
  void reopen();
  void catch_up(const View& old, const Journal::Header& header);

  std::optional<double> recall_;
  std::optional<std::string> language_;
  std::mutex following_;
  /// As it was for the latest view.
  Journal::Header header_;
  /// Whether that view has a write that was not yet sealed, and so may yet fail.
  bool is_ahead_ = false;
  std::size_t unsaved_ = 0;
};

}  // namespace vecmend
