#include <cstring>
#include <optional>
#include <vector>

#include "fuzz.h"
#include "kernels/kernels.h"
#include "platform/buffer.h"
#include "vecmend/index.h"

namespace {

/// Makes the checksums of the container right again, or no mutation would get past them.
void reseal(std::vector<std::byte>& file) {
  const auto seal = [&](std::size_t first, std::size_t last) {
    const std::uint32_t checksum = vecmend::kernels().crc32c(0, &file[first], last - first);
    std::memcpy(&file[last], &checksum, sizeof checksum);
  };
  if (file.size() >= 48) seal(0, 44);
  for (std::size_t head = 48; head + 16 <= file.size();) {
    seal(head, head + 12);
    std::uint64_t size = 0;
    std::memcpy(&size, &file[head], sizeof size);
    const std::size_t next = head + vecmend::round_up(size + 20, 64);
    if (size > file.size() || next > file.size()) return;
    seal(head + 16, next - 4);
    head = next;
  }
}

}  // namespace

int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  const auto bytes = std::as_bytes(std::span(data, size));
  std::vector<std::byte> file(bytes.begin(), bytes.end());
  reseal(file);
  std::optional<vecmend::Index> index;
  try {
    index = vecmend::load(file);
  } catch (const vecmend::FormatError&) {
    return 0;
  }
  vecmend::fuzz::use(std::move(*index));
  return 0;
}
