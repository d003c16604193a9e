#pragma once

// Whether a copy of one of Chroma's collections measures distances as Chroma does.

#include <optional>
#include <string>
#include <vector>

#include "chroma_client.h"

namespace vecmend::server {

/// A query, and what Chroma found for it.
struct Probe {
  std::vector<float> query;
  std::vector<std::string> ids;
  std::vector<double> distances;
};

/// Makes up a few queries from the copy's vectors, and asks them of the collection at `path`.
std::vector<Probe> probe_chroma(const ChromaClient& chroma, const std::string& path,
                                const Collection& copy);

/// In words, the first of those distances that the copy gives otherwise.
std::optional<std::string> disagreement(const Collection& copy, const std::vector<Probe>& probes);

/// The one metric under which the copy's vectors lie at all those distances, if there is just one.
std::optional<Metric> metric_behind(const Collection& copy, const std::vector<Probe>& probes);

}  // namespace vecmend::server
