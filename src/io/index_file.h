#pragma once

#include "io/sections.h"
#include "state/frozen_contents.h"

namespace vecmend {

/// Nothing of a swept vector is written.
void write_index(const FrozenContents& frozen, const Sink& sink, const Progress& progress = {});

/// What is left in the file, where all processes share it through the page cache.
enum class Mapping : std::uint8_t {
  kNothing,
  kVectors,     ///< They are left unread, to be checked one by one as they are needed.
  kEverything,  ///< Every large array, for an index that is only to be searched.
};

/// Checks everything it reads, so that no file can make a search leave its arrays. The records of
/// an index on disk are always left unread, and it keeps the source.
Contents read_index(const std::shared_ptr<const Source>& source, Mapping mapping);

}  // namespace vecmend
