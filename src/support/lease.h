#pragma once

#include <memory>
#include <utility>

namespace vecmend {

/// Borrows this thread's spare T, so that working memory is allocated once and not for each query.
/// A nested borrower, such as a filter that runs a search of its own, gets a fresh one.
template <class T>
class Lease {
 public:
  Lease() : held_(spare() ? std::move(spare()) : std::make_unique<T>()) {}
  ~Lease() { spare() = std::move(held_); }
  Lease(const Lease&) = delete;
  Lease& operator=(const Lease&) = delete;

  T& operator*() const { return *held_; }
  T* operator->() const { return held_.get(); }

 private:
  static std::unique_ptr<T>& spare() {
    thread_local std::unique_ptr<T> kept;
    return kept;
  }

  std::unique_ptr<T> held_;
};

}  // namespace vecmend
