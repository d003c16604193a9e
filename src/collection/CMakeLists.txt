add_library(vecmend_collection
  catalog.cpp
  checkpointer.cpp
  collection.cpp
  field_index.cpp
  folder.cpp
  folder_lock.cpp
  metadata.cpp
  plan.cpp
  reading.cpp
  sqlite.cpp
  store.cpp
  where.cpp)
add_library(vecmend::collection ALIAS vecmend_collection)
set_target_properties(vecmend_collection PROPERTIES
  EXPORT_NAME collection UNITY_BUILD ${VECMEND_UNITY} UNITY_BUILD_BATCH_SIZE 0)
target_compile_options(vecmend_collection PRIVATE $<$<CONFIG:Release>:-O2>)
target_include_directories(vecmend_collection PRIVATE ${PROJECT_SOURCE_DIR}/src)
# By their paths, so that a program which finds the installed package need not find these too.
target_include_directories(vecmend_collection SYSTEM PRIVATE ${SQLite3_INCLUDE_DIRS} ${ROARING_INCLUDE_DIR})
target_link_libraries(vecmend_collection
  PUBLIC vecmend
  PRIVATE ${SQLite3_LIBRARIES} ${ROARING_LIBRARY} $<BUILD_INTERFACE:nlohmann_json::nlohmann_json>)
