#include <array>
#include <vector>

#include "fuzz.h"

int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  constexpr std::uint8_t kAsIds = 3;
  std::vector<std::uint8_t> input{0, kAsIds};
  input.insert(input.end(), data, data + size);
  return vecmend::fuzz::read_vectors(input, std::array{"txt"});
}
