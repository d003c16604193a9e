// What stands in for a reader whose library was not there when vecmend was built.

#include "formats/readers.h"

namespace vecmend::formats {

#ifndef VECMEND_HAS_HDF5
Array read_hdf5(const std::shared_ptr<MappedFile>&, const std::string& file_name,
                const ReadOptions&) {
  refuse_without(file_name, "HDF5", "libhdf5-dev");
}
#endif

#ifndef VECMEND_HAS_JSON
Array read_json_lines(Lines& lines, const ReadOptions&) {
  refuse_without(lines.name(), "JSON", "nlohmann-json3-dev");
}

Array read_json_array(Lines& lines, const ReadOptions& options) {
  return read_json_lines(lines, options);
}

Array read_safetensors(Input& input, const ReadOptions&) {
  refuse_without(input.name(), "safetensors", "nlohmann-json3-dev");
}
#endif

}  // namespace vecmend::formats
