#pragma once

#include "platform/file.h"
#include "state/contents.h"

namespace vecmend {

/// Reads the vectors, labels, deletion marks and bottom-level graph of an hnswlib 0.8 file. The
/// result has no codes yet, and some of its nodes may be unreachable. Throws FormatError.
Contents read_hnswlib(const Source& source, Metric metric, IndexOptions options,
                      const WorkOptions& work, std::vector<Id>* repeated_labels = nullptr);

}  // namespace vecmend
