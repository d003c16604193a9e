#include <exception>
#include <iostream>
#include <new>

#include "arguments.h"
#include "platform/system.h"

int main(int argc, char** argv) {
  using namespace vecmend::cli;  // NOLINT(google-build-using-namespace)
  vecmend::os().prepare_process();
  try {
    const Invocation invocation = parse_command_line(argc, argv);
    if (invocation.command != nullptr) invocation.command(invocation.arguments);
    if (std::cout.flush()) return invocation.status;
    std::cerr << "vecmend: cannot write to standard output\n";
  } catch (const UsageError& error) {
    std::cerr << "vecmend: " << error.what() << '\n';
    return kUsageStatus;
  } catch (const std::bad_alloc&) {
    std::cerr << "vecmend: out of memory\n";
  } catch (const std::exception& error) {
    std::cerr << "vecmend: " << error.what() << '\n';
  }
  return 1;
}
