#include "message.h"

#include <iostream>
#include <nlohmann/json.hpp>

namespace vecmend::server {

Response Refusal::response() const {
  constexpr std::size_t kLongestMessage = 1000;
  const nlohmann::json error{{"error", name_},
                             {"message", std::string_view(what()).substr(0, kLongestMessage)}};
  return {status_, error.dump(-1, ' ', false, nlohmann::json::error_handler_t::replace)};
}

void log_line(std::string_view line) {
  std::cerr << text("vecmend: ", line, '\n');
}

}  // namespace vecmend::server
