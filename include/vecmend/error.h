#pragma once

#include <stdexcept>
#include <string>

namespace vecmend {

/// The base of everything vecmend throws, apart from std::bad_alloc and what your callbacks throw.
class Error : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

/// An argument was refused. The call changed nothing.
class InvalidArgument : public Error {
 public:
  using Error::Error;
};

/// An id is not in the index. The call changed nothing.
class UnknownId : public Error {
 public:
  using Error::Error;
};

/// A file is cut short, altered, of another kind, or holds something impossible.
class FormatError : public Error {
 public:
  using Error::Error;
};

/// The operating system refused to open, read or write a file.
class IoError : public Error {
 public:
  IoError(const std::string& message, int error_number)
      : Error(message), error_number_(error_number) {}

  /// The value of errno.
  [[nodiscard]] int error_number() const noexcept { return error_number_; }

 private:
  int error_number_;
};

}  // namespace vecmend
