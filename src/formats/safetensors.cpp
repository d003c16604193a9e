#include <map>
#include <nlohmann/json.hpp>

#include "formats/archive.h"
#include "formats/byte_reader.h"
#include "formats/cells.h"
#include "formats/readers.h"

namespace vecmend::formats {
namespace {

struct Tensor {
  std::string name;
  std::string type;
  std::vector<std::size_t> shape;
  std::uint64_t begin;
  std::uint64_t end;
};

Array open_tensor(const std::shared_ptr<MappedFile>& file, std::size_t data, const Tensor& tensor) {
  static const std::map<std::string, Scalar> types{
      {"F16", {'f', 2}}, {"F32", {'f', 4}}, {"F64", {'f', 8}}, {"BF16", {'B', 2}},
      {"I8", {'i', 1}},  {"I16", {'i', 2}}, {"I32", {'i', 4}}, {"I64", {'i', 8}},
      {"U8", {'u', 1}},  {"U16", {'u', 2}}, {"U32", {'u', 4}}, {"U64", {'u', 8}},
      {"BOOL", {'b', 1}}};
  const auto type = types.find(tensor.type);
  if (type == types.end()) {
    refuse(tensor.name, "its values are of type ", in_quotes(tensor.type),
           "; save them as float32, float16 or bfloat16");
  }
  const std::size_t columns = tensor.shape.size() == 2 ? tensor.shape[1] : 1;
  if (columns == 0 || columns > (std::size_t{1} << 40))
    refuse(tensor.name, "its header claims rows of ", columns, " values");
  ByteReader in(tensor.name, file->bytes(), data);
  in.skip(tensor.begin);
  const std::size_t offset = in.skip(tensor.shape[0], columns * type->second.bytes);
  if (in.at() - data != tensor.end) refuse(tensor.name, "its size does not fit its shape");
  return Array::packed(tensor.name, file, offset, type->second, tensor.shape[0], columns);
}

}  // namespace

Array read_safetensors(Input& input, const ReadOptions& options) {
  using Header = nlohmann::json;
  constexpr std::size_t kLongestHeader = std::size_t{4} << 20;
  const std::string& name = input.name();
  const std::shared_ptr<MappedFile> file = input.map();
  ByteReader in(name, file->bytes());
  const std::string_view source = in.chars(in.take<std::uint64_t>());
  if (source.size() > kLongestHeader) refuse(name, "the safetensors header is over 4 MiB long");
  const auto damaged = [&] { refuse(name, "the safetensors header is damaged"); };
  const auto count = [&](const Header& value) {
    if (!value.is_number_unsigned()) damaged();
    return value.get<std::uint64_t>();
  };
  std::vector<Member> members;
  try {
    const Header header =
        Header::parse(std::string(source), [&](int depth, Header::parse_event_t, const Header&) {
          if (depth > 8) damaged();
          return true;
        });
    for (const auto& item : header.items()) {
      if (item.key() == "__metadata__") continue;
      const Header& range = item.value().at("data_offsets");
      Tensor tensor{text(name, ": ", in_quotes(item.key())),
                    item.value().at("dtype").get<std::string>(),
                    {},
                    count(range.at(0)),
                    count(range.at(1))};
      for (const Header& length : item.value().at("shape")) tensor.shape.push_back(count(length));
      members.push_back({item.key(), tensor.shape, [file, data = in.at(), tensor] {
                           return open_tensor(file, data, tensor);
                         }});
    }
  } catch (const Header::exception&) {
    damaged();
  }
  return read_archive(name, members, options);
}

}  // namespace vecmend::formats
