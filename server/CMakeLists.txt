# Request handling has no sockets, so that the fuzzer needs none.
add_library(vecmend_api STATIC
  api.cpp
  backup.cpp
  catalog.cpp
  description.cpp
  eraser.cpp
  filter.cpp
  guard.cpp
  json_body.cpp
  message.cpp
  monitor.cpp
  names.cpp
  open_collections.cpp
  rank_expression.cpp
  record_requests.cpp
  record_routes.cpp
  registry.cpp
  schema.cpp
  search_ranking.cpp
  search_request.cpp
  search_route.cpp
  server_folder.cpp
  slow_log.cpp
  status_page.cpp
  target.cpp)
set_target_properties(vecmend_api PROPERTIES UNITY_BUILD ${VECMEND_UNITY} UNITY_BUILD_BATCH_SIZE 0)
target_include_directories(vecmend_api PUBLIC ${CMAKE_CURRENT_SOURCE_DIR})
target_include_directories(vecmend_api SYSTEM PRIVATE ${BEAST_INCLUDE_DIR} ${RE2_INCLUDE_DIR} ${SIMDJSON_INCLUDE_DIR})
target_link_libraries(vecmend_api
  PUBLIC vecmend_collection vecmend_internals nlohmann_json::nlohmann_json
  PRIVATE ${SIMDJSON_LIBRARY} ${RE2_LIBRARY})

add_library(vecmend_server STATIC chroma_client.cpp http.cpp import_check.cpp import_chroma.cpp)
set_target_properties(vecmend_server PROPERTIES UNITY_BUILD ${VECMEND_UNITY})
target_compile_definitions(vecmend_server INTERFACE VECMEND_SERVER)
target_include_directories(vecmend_server SYSTEM PRIVATE ${BEAST_INCLUDE_DIR} ${SIMDJSON_INCLUDE_DIR})
target_link_libraries(vecmend_server PUBLIC vecmend_api "$<$<PLATFORM_ID:Windows>:ws2_32;mswsock>")

foreach(library vecmend_api vecmend_server)
  target_compile_options(${library} PRIVATE $<$<CONFIG:Release>:-O2>)
endforeach()
