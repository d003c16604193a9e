#pragma once

// Pipes and other programs, which only the readers of vector files need.

#include <cstddef>
#include <cstdint>
#include <span>
#include <string>
#include <vector>

namespace vecmend {

/// Reads on from where the file or pipe stands. Returns the count of bytes, which is 0 at the end,
/// or -1 with errno set.
std::int64_t read_stream(int file, std::span<char> out);

/// Runs `command[0]`, found on PATH and with no shell, and waits for it. Its standard input,
/// output and error are these files; an `input` of -1 leaves it ours. Returns its exit status, or
/// -1 with errno set if it could not start.
int run_program(std::vector<std::string> command, int input, int output, int errors);

}  // namespace vecmend
