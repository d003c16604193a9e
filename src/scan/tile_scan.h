#pragma once

#include <span>

#include "scan/scan.h"

namespace vecmend {

/// Shows the nodes to a scan for each probe, several times as fast as each would score them alone.
/// The probes are aimed in one space, which has codes.
///
/// A run of codes is laid out in tiles once, and stays in the cache while every query scores it.
void scan_in_tiles(std::span<const Probe> probes, std::span<const Node> nodes,
                   std::span<Scan> scans);

}  // namespace vecmend
