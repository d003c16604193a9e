find_package(CLI11 2.1 REQUIRED)

add_executable(vecmend_cli
  arguments.cpp
  change_commands.cpp
  diagnose_command.cpp
  diagnosis_page.cpp
  eval_command.cpp
  exclusions.cpp
  findings.cpp
  main.cpp
  query_commands.cpp
  results.cpp
  server_commands.cpp
  session.cpp
  show.cpp
  svg.cpp)
set_target_properties(vecmend_cli PROPERTIES
  UNITY_BUILD ${VECMEND_UNITY}
  UNITY_BUILD_BATCH_SIZE 0
  OUTPUT_NAME vecmend
  RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
set_source_files_properties(arguments.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
target_link_libraries(vecmend_cli PRIVATE vecmend_formats CLI11::CLI11)
if(TARGET vecmend_server)
  target_sources(vecmend_cli PRIVATE
    collection_commands.cpp collection_queries.cpp export_command.cpp judgements.cpp
    record_text.cpp relevance_command.cpp upsert_command.cpp)
  target_link_libraries(vecmend_cli PRIVATE vecmend_server)
else()
  target_sources(vecmend_cli PRIVATE without_collections.cpp)
endif()
# Nothing here is hot, and the libraries for options and JSON take long to optimise.
target_compile_options(vecmend_cli PRIVATE $<$<CONFIG:Release>:-O1>)
if(SKBUILD)
  install(TARGETS vecmend_cli DESTINATION ${SKBUILD_SCRIPTS_DIR})
else()
  install(TARGETS vecmend_cli)
endif()
