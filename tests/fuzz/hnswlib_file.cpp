#include <sys/mman.h>

#include <optional>

#include "fuzz.h"
#include "platform/file.h"
#include "support/text.h"
#include "vecmend/hnswlib.h"
#include "vecmend/index.h"

int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  if (size == 0) return 0;
  const vecmend::Descriptor file(memfd_create("input", 0));
  write_all(file, std::as_bytes(std::span(data + 1, size - 1)), "the input");
  std::optional<vecmend::Index> index;
  try {
    index = vecmend::hnswlib::import_file(vecmend::text("/dev/fd/", file.number()),
                                          static_cast<vecmend::Metric>(data[0] % 3), {}, {1});
  } catch (const vecmend::FormatError&) {
    return 0;
  }
  vecmend::fuzz::use(std::move(*index));
  return 0;
}
