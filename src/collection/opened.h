#pragma once

#include <deque>
#include <functional>
#include <memory>
#include <mutex>
#include <vector>

#include "collection/folder.h"
#include "collection/pages.h"
#include "collection/postings.h"
#include "collection/view.h"

namespace vecmend {

/// An open collection, as a series of views. A Writer makes them, and a Follower finds them on
/// disk.
class Opened {
 public:
  explicit Opened(Folder held) : folder(std::move(held)) {}
  virtual ~Opened() = default;
  Opened(const Opened&) = delete;
  Opened& operator=(const Opened&) = delete;

  /// It has every write that has returned.
  [[nodiscard]] virtual SharedView view() = 0;
  /// Call it for each search.
  virtual void note_search(const View& /*view*/) {}
  virtual void describe(CollectionStats& stats) = 0;

  /// Gives a function that reads the parts of these records. Before the view is given up, they are
  /// all read, unless the function has gone by then.
  std::function<Records(Parts)> read_later(SharedView view, std::vector<Entry> entries);

  /// Takes the vectors that no view has any more out of their indexes. Returns whether that was
  /// all: a call that is under way may still hold an old view.
  bool retire() noexcept;

  const Folder folder;
  Pager pager;
  Postings postings{folder, [this] { return view(); }};

 protected:
  [[nodiscard]] SharedView latest() const;

  /// Makes a view the latest. `freed` are the rows of the one before that it lacks. Then call
  /// retire(), with no lock held that a read takes.
  void publish(SharedView next, SharedBitmap freed) noexcept;

  /// Call it before the views' files and indexes go.
  void read_all_that_waits() noexcept { read_what_waits(nullptr); }

  /// Those rows that the index has. Any that it fails to take out stay as strays.
  void drop_those_in(Index& index, const std::vector<Id>& rows) noexcept;
  virtual void drop(Index& index, std::span<const Id> rows) = 0;

 private:
  class Unread;

  struct Retired {
    std::weak_ptr<const View> view;
    std::weak_ptr<Index> index;
    std::weak_ptr<Index> recent;
    SharedBitmap rows;
  };

  void read_what_waits(const View* spared) noexcept;

  mutable std::mutex mutex_;
  SharedView latest_;
  std::vector<std::weak_ptr<Unread>> unread_;
  /// Oldest first.
  std::deque<Retired> retired_;
};

}  // namespace vecmend
