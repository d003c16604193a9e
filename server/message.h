#pragma once

// Requests and responses, apart from how they travel.

#include <cstddef>
#include <functional>
#include <stdexcept>
#include <string>
#include <string_view>

#include "support/text.h"

namespace vecmend::server {

// docs/server.md states these.
/// Room for the largest batch at 3,072 dimensions, even as decimal numbers.
inline constexpr std::size_t kLargestBody = std::size_t{512} << 20;
inline constexpr std::size_t kLargestAnswer = std::size_t{128} << 20;
/// Chroma's, so that clients cut their batches alike.
inline constexpr std::size_t kLargestBatch = 5461;
inline constexpr std::size_t kMostResults = 1'000'000;

/// A header that is absent is empty.
struct Request {
  std::string method;
  /// In its normal form.
  std::string target;
  std::string body{};
  std::string host{};
  std::string origin{};
  std::string fetch_site{};
  std::string content_type{};
  std::string authorization{};
  std::string chroma_token{};
};

struct Response {
  int status = 200;
  std::string body = "{}";
  std::string_view content_type = "application/json";
  /// With status 405, the methods that the route takes.
  std::string allow{};
  /// Work that the client need not wait for. It must not throw.
  std::function<void()> afterwards{};
};

/// A request is refused with this status, and with the name of one of Chroma's errors.
class Refusal : public std::runtime_error {
 public:
  template <class... Parts>
  Refusal(int status, const char* name, const Parts&... parts)
      : std::runtime_error(text(parts...)), status_(status), name_(name) {}

  [[nodiscard]] Response response() const;

 private:
  int status_;
  const char* name_;
};

template <class... Parts>
[[noreturn]] void refuse_argument(const Parts&... parts) {
  throw Refusal(400, "InvalidArgumentError", parts...);
}

template <class... Parts>
[[noreturn]] void refuse_missing(const Parts&... parts) {
  throw Refusal(404, "NotFoundError", parts...);
}

/// For JSON that is well formed, but of the wrong shape.
template <class... Parts>
[[noreturn]] void refuse_shape(const Parts&... parts) {
  throw Refusal(422, "ChromaError",
                "Failed to deserialize the JSON body into the target type: ", parts...);
}

[[noreturn]] inline void refuse_feature(std::string_view feature) {
  throw Refusal(501, "ChromaError", "vecmend does not offer ", feature);
}

/// Writes a line to stderr. It must hold nothing that a client sent, but for checked names.
void log_line(std::string_view line);

}  // namespace vecmend::server
