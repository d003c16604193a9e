#include "platform/fork_safe_mutex.h"

#include <array>
#include <unordered_set>

#include "platform/system.h"

namespace vecmend {
namespace {

struct Registry {
  std::mutex mutex;
  std::unordered_set<ForkSafeMutex*> members;
};

std::array<Registry, 3>& registries();

void lock_all() {
  for (Registry& registry : registries()) {
    registry.mutex.lock();
    for (ForkSafeMutex* member : registry.members) member->lock();
  }
}

void unlock_all() {
  for (Registry& registry : registries()) {
    for (ForkSafeMutex* member : registry.members) member->unlock();
    registry.mutex.unlock();
  }
}

/// One per level, outer first. Never destroyed, since a static index may outlive any other static.
std::array<Registry, 3>& registries() {
  static auto* const levels = [] {
    auto* made = new std::array<Registry, 3>();
    os().on_fork(lock_all, unlock_all, unlock_all);
    return made;
  }();
  return *levels;
}

[[maybe_unused]] const AtLoad kMakesTheRegistries([] { registries(); });

}  // namespace

ForkSafeMutex::ForkSafeMutex(Level level) : level_(level) {
  Registry& registry = registries()[static_cast<std::size_t>(level_)];
  const std::lock_guard lock(registry.mutex);
  registry.members.insert(this);
}

ForkSafeMutex::~ForkSafeMutex() {
  Registry& registry = registries()[static_cast<std::size_t>(level_)];
  const std::lock_guard lock(registry.mutex);
  registry.members.erase(this);
}

}  // namespace vecmend
