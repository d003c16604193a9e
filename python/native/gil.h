#pragma once

// Letting go of Python's global lock, and calling Python from work that has let go of it.
//
// Once the interpreter is shutting down, it ends any other thread that asks for the lock, by
// unwinding that thread's stack. C++ frames cannot survive that, and the process aborts. So such a
// thread is put to sleep here instead, until the process ends, as Python 3.14 does by itself.

#include <nanobind/nanobind.h>

#include <chrono>
#include <thread>

namespace vecmend::python {

namespace nb = nanobind;

/// Returns `call()`, which uses Python's C interface and throws nothing. It is never inlined, since
/// inside a destructor the unwinding would abort before it got here.
template <class Call>
[[gnu::noinline]] auto unless_shutting_down(Call call) {
  struct Sleeper {
    bool returned = false;
    ~Sleeper() {
      while (!returned) std::this_thread::sleep_for(std::chrono::hours(1));
    }
  } sleeper;
  const auto result = call();
  sleeper.returned = true;
  return result;
}

class GilReleased {
 public:
  GilReleased() = default;
  ~GilReleased() {
    unless_shutting_down([this] {
      PyEval_RestoreThread(thread_);
      return true;
    });
  }
  GilReleased(const GilReleased&) = delete;
  GilReleased& operator=(const GilReleased&) = delete;

 private:
  PyThreadState* thread_ = PyEval_SaveThread();
};

class GilHeld {
 public:
  GilHeld() = default;
  ~GilHeld() {
    // On a thread of the pool this clears its Python state, which may run finalizers.
    unless_shutting_down([this] {
      PyGILState_Release(state_);
      return true;
    });
  }
  GilHeld(const GilHeld&) = delete;
  GilHeld& operator=(const GilHeld&) = delete;

 private:
  PyGILState_STATE state_ = unless_shutting_down(PyGILState_Ensure);
};

/// Python code lets go of the lock now and then, so it too may never return.
template <class... Arguments>
nb::object call_python(nb::handle function, const Arguments&... arguments) {
  const nb::tuple packed = nb::make_tuple(arguments...);
  PyObject* result =
      unless_shutting_down([&] { return PyObject_CallObject(function.ptr(), packed.ptr()); });
  if (result == nullptr) throw nb::python_error();
  return nb::steal(result);
}

template <class Call>
auto without_gil(Call call) {
  const GilReleased released;
  return call();
}

}  // namespace vecmend::python
