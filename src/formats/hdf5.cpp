#ifdef VECMEND_HAS_HDF5
#include <hdf5.h>
#endif

#include <algorithm>
#include <array>
#include <vector>

#include "formats/cells.h"
#include "formats/readers.h"
#include "storage/node.h"

namespace vecmend::formats {

#ifndef VECMEND_HAS_HDF5
Array read_hdf5(const std::shared_ptr<MappedFile>&, const std::string& name, const ReadOptions&) {
  refuse_without(name, "HDF5", "libhdf5-dev");
}
#else
namespace {

/// Owns an HDF5 identifier of any kind.
class Handle {
 public:
  explicit Handle(hid_t id) : id_(id) {}
  ~Handle() {
    if (id_ >= 0) H5Idec_ref(id_);
  }
  Handle(const Handle&) = delete;
  Handle& operator=(const Handle&) = delete;

  operator hid_t() const { return id_; }  // NOLINT(google-explicit-constructor)

 private:
  hid_t id_;
};

std::string string_attribute(hid_t file, const char* name) {
  const Handle attribute(H5Aopen(file, name, H5P_DEFAULT));
  const Handle type(H5Aget_type(attribute));
  if (H5Tget_class(type) != H5T_STRING ||
      H5Sget_simple_extent_npoints(Handle(H5Aget_space(attribute))) != 1) {
    return {};
  }
  if (H5Tis_variable_str(type) > 0) {
    char* value = nullptr;
    if (H5Aread(attribute, type, static_cast<void*>(&value)) < 0 || value == nullptr) return {};
    std::string copy = value;
    H5free_memory(value);
    return copy;
  }
  std::array<char, 256> value{};
  if (H5Tget_size(type) >= value.size() || H5Aread(attribute, type, value.data()) < 0) return {};
  return value.data();
}

std::optional<Metric> metric_of(const std::string& name, hid_t file) {
  const std::string distance = string_attribute(file, "distance");
  if (distance.empty()) return std::nullopt;
  if (distance == "euclidean") return Metric::kL2;
  if (distance == "ip") return Metric::kInnerProduct;
  if (distance == "angular" || distance == "cosine" || distance == "normalized")
    return Metric::kCosine;
  refuse(name, "its distance is ", in_quotes(distance),
         ", but vecmend has euclidean, cosine and ip");
}

const char* dataset_for(Role role) {
  constexpr std::array kNames{"train", "learn", "test", "neighbors", "ids"};
  return kNames.at(static_cast<std::size_t>(role));
}

/// A dataset can claim any size and store nothing, in which case it would read as zeros.
bool is_all_stored(hid_t dataset, hid_t space, const std::array<hsize_t, 2>& shape) {
  const Handle plan(H5Dget_create_plist(dataset));
  if (shape[0] == 0) return true;
  if (H5Pget_layout(plan) != H5D_CHUNKED) return H5Dget_storage_size(dataset) > 0;
  std::array<hsize_t, 2> chunk{};
  hsize_t stored = 0;
  return H5Pget_chunk(plan, 2, chunk.data()) == 2 && chunk[0] > 0 && chunk[1] > 0 &&
         H5Dget_num_chunks(dataset, space, &stored) >= 0 &&
         stored >= ((shape[0] + chunk[0] - 1) / chunk[0]) * ((shape[1] + chunk[1] - 1) / chunk[1]);
}

}  // namespace

Array read_hdf5(const std::shared_ptr<MappedFile>& mapped, const std::string& file_name,
                const ReadOptions& options) {
  H5Eset_auto2(H5E_DEFAULT, nullptr, nullptr);
  const Handle access(H5Pcreate(H5P_FILE_ACCESS));
  H5Pset_fapl_stdio(access);  // the default driver cannot open a file that has no name
  const Handle file(H5Fopen(mapped->path().c_str(), H5F_ACC_RDONLY, access));
  if (file < 0) refuse(file_name, "the HDF5 file is damaged or cut short");

  const char* wanted = dataset_for(options.role);
  const std::string name = text(file_name, " (", wanted, ")");
  Spool spool;
  if (H5Lexists(file, wanted, H5P_DEFAULT) <= 0) {
    if (options.role != Role::kLog) refuse(file_name, "it has no dataset named \"", wanted, "\"");
    Array none = Array::packed(name, spool.finish(), 0, {}, 0, 0);
    none.hdf5 = mapped;
    return none;
  }
  const Handle dataset(H5Dopen2(file, wanted, H5P_DEFAULT));
  const Handle space(H5Dget_space(dataset));
  const H5T_class_t kind = H5Tget_class(Handle(H5Dget_type(dataset)));
  std::array<hsize_t, 2> shape{};
  if (H5Sget_simple_extent_ndims(space) != 2 ||
      H5Sget_simple_extent_dims(space, shape.data(), nullptr) != 2 ||
      (kind != H5T_INTEGER && (kind != H5T_FLOAT || options.wants_integers()))) {
    refuse(name, "it is not a matrix of ", options.wants_integers() ? "integers" : "numbers");
  }
  if (shape[0] > kMaxNodes || shape[1] == 0 || shape[1] > kMaxDim) {
    refuse(name, "it is ", shape[0], " by ", shape[1], ", but the limits are ", kMaxNodes, " by ",
           kMaxDim);
  }
  if (!is_all_stored(dataset, space, shape))
    refuse(name, "it claims rows that the file does not hold");

  const Scalar scalar = options.wants_integers() ? Scalar{'i', sizeof(Id)} : Scalar{};
  const std::size_t rows = std::min<std::size_t>(shape[0], options.rows.value_or(shape[0]));
  const std::size_t step = (std::size_t{1} << 22) / shape[1];
  std::vector<std::byte> block;
  for (std::size_t first = 0; first < rows; first += step) {
    const std::array<hsize_t, 2> start{first, 0};
    const std::array<hsize_t, 2> count{std::min(step, rows - first), shape[1]};
    block.resize(count[0] * count[1] * scalar.bytes);
    if (H5Sselect_hyperslab(space, H5S_SELECT_SET, start.data(), nullptr, count.data(), nullptr) <
            0 ||
        H5Dread(dataset, options.wants_integers() ? H5T_NATIVE_INT64 : H5T_NATIVE_FLOAT,
                Handle(H5Screate_simple(2, count.data(), nullptr)), space, H5P_DEFAULT,
                block.data()) < 0) {
      refuse(name, "cannot read from row ", first,
             ": it is damaged, or compressed in an unknown way");
    }
    spool.write(block);
  }
  Array array = Array::packed(name, spool.finish(), 0, scalar, rows, shape[1]);
  array.metric = metric_of(file_name, file);
  array.hdf5 = mapped;
  return array;
}
#endif

}  // namespace vecmend::formats
