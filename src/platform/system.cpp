#include "platform/system.h"

#include <atomic>

namespace vecmend {
namespace {

std::atomic<System*> system_override = nullptr;

[[maybe_unused]] const AtLoad kMakesTheSystem([] { os(); });

}  // namespace

System& os() {
  // Never destroyed, since a static index may outlive any other static.
  static auto* const native = new System();
  System* other = system_override.load(std::memory_order_acquire);
  return other != nullptr ? *other : *native;
}

SystemOverride::SystemOverride(System& system) : previous_(system_override.exchange(&system)) {}

SystemOverride::~SystemOverride() {
  system_override = previous_;
}

}  // namespace vecmend
