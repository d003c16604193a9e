#pragma once

#include "io/sections.h"
#include "state/frozen_contents.h"

namespace vecmend {

/// Nothing of a swept vector is written.
void write_index(const FrozenContents& frozen, const Sink& sink, const Progress& progress = {});

/// Checks everything it reads, so that no file can make a search leave its arrays. With `mmap`, the
/// full vectors are left unread, to be checked one by one as they are needed. So are the records of
/// an index on disk, which keeps the source.
Contents read_index(const std::shared_ptr<const Source>& source, bool mmap);

}  // namespace vecmend
