#pragma once

namespace vecmend {

/// Reads a plain value that another thread may be writing, and sees all that was written before it.
template <class T>
T load_shared(const T& value) {
  return __atomic_load_n(&value, __ATOMIC_ACQUIRE);
}

template <class T>
void store_shared(T& target, T value) {
  __atomic_store_n(&target, value, __ATOMIC_RELEASE);
}

}  // namespace vecmend
