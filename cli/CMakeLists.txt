find_package(CLI11 2.1 REQUIRED)

add_executable(vecmend_cli
  arguments.cpp
  change_commands.cpp
  eval_command.cpp
  main.cpp
  query_commands.cpp
  session.cpp
  show.cpp)
set_target_properties(vecmend_cli PROPERTIES
  OUTPUT_NAME vecmend
  RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
target_link_libraries(vecmend_cli PRIVATE vecmend_formats CLI11::CLI11)
install(TARGETS vecmend_cli)
