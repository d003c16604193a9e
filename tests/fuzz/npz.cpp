#include <array>

#include "fuzz.h"

int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  return vecmend::fuzz::read_vectors({data, size}, std::array{"npz"});
}
