#pragma once

namespace vecmend {

/// Reads a plain value that another thread may be writing, and sees all that was written before it.
template <class T>
T load_shared(const T& value) {
  T seen;
  __atomic_load(&value, &seen, __ATOMIC_ACQUIRE);
  return seen;
}

template <class T>
void store_shared(T& target, T value) {
  __atomic_store(&target, &value, __ATOMIC_RELEASE);
}

}  // namespace vecmend
