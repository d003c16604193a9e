#include "platform/process.h"

#include <cerrno>

#ifdef _WIN32
#include <io.h>
#else
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

extern char** environ;
#endif

namespace vecmend {

#ifdef _WIN32

std::int64_t read_stream(int file, std::span<char> out) {
  return _read(file, out.data(), static_cast<unsigned>(out.size()));
}

int run_program(std::vector<std::string>, int, int, int) {
  errno = ENOSYS;
  return -1;
}

#else

std::int64_t read_stream(int file, std::span<char> out) {
  for (;;) {
    const ssize_t count = ::read(file, out.data(), out.size());
    if (count >= 0 || errno != EINTR) return count;
  }
}

int run_program(std::vector<std::string> command, int input, int output, int errors) {
  std::vector<char*> words(command.size() + 1);
  for (std::size_t i = 0; i < command.size(); ++i) words[i] = command[i].data();
  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  if (input >= 0) posix_spawn_file_actions_adddup2(&actions, input, STDIN_FILENO);
  posix_spawn_file_actions_adddup2(&actions, output, STDOUT_FILENO);
  posix_spawn_file_actions_adddup2(&actions, errors, STDERR_FILENO);
  pid_t child = 0;
  const int failure = posix_spawnp(&child, words[0], &actions, nullptr, words.data(), environ);
  posix_spawn_file_actions_destroy(&actions);
  if (failure != 0) {
    errno = failure;
    return -1;
  }
  int status = 0;
  while (waitpid(child, &status, 0) < 0) {
    if (errno != EINTR) return -1;
  }
  return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}

#endif

}  // namespace vecmend
