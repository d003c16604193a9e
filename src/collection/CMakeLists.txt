add_library(vecmend_collection
  backup.cpp
  catalog.cpp
  checkpointer.cpp
  collection.cpp
  draft.cpp
  filtering.cpp
  folder.cpp
  folder_lock.cpp
  follower.cpp
  generation.cpp
  journal.cpp
  ledger.cpp
  metadata.cpp
  opened.cpp
  pages.cpp
  plan.cpp
  record.cpp
  records_file.cpp
  recovery.cpp
  renewal.cpp
  reserve.cpp
  save_policy.cpp
  searching.cpp
  segment.cpp
  segment_build.cpp
  settings.cpp
  sqlite.cpp
  sqlite_files.cpp
  term.cpp
  text_match.cpp
  view.cpp
  where.cpp
  writer.cpp
  writers.cpp)
add_library(vecmend::collection ALIAS vecmend_collection)
set_target_properties(vecmend_collection PROPERTIES
  EXPORT_NAME collection UNITY_BUILD ${VECMEND_UNITY} UNITY_BUILD_BATCH_SIZE 0)
target_compile_options(vecmend_collection PRIVATE $<$<CONFIG:Release>:-O2>)
target_include_directories(vecmend_collection PRIVATE ${PROJECT_SOURCE_DIR}/src)
# By their paths, so that a program which finds the installed package need not find these too.
target_include_directories(vecmend_collection SYSTEM PRIVATE ${SQLite3_INCLUDE_DIRS} ${ROARING_INCLUDE_DIR}
                           ${RE2_INCLUDE_DIR})
target_link_libraries(vecmend_collection
  PUBLIC vecmend
  PRIVATE ${SQLite3_LIBRARIES} ${ROARING_LIBRARY} ${RE2_LIBRARY}
          $<BUILD_INTERFACE:nlohmann_json::nlohmann_json>)
