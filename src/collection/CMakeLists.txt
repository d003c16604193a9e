add_library(vecmend_collection
  backup.cpp
  catalog.cpp
  checkpointer.cpp
  collection.cpp
  draft.cpp
  field_partition.cpp
  filtering.cpp
  folder.cpp
  folder_lock.cpp
  follower.cpp
  generation.cpp
  journal.cpp
  ledger.cpp
  metadata.cpp
  nearness_ranker.cpp
  opened.cpp
  pages.cpp
  plan.cpp
  postings.cpp
  record.cpp
  records_file.cpp
  recovery.cpp
  renewal.cpp
  reserve.cpp
  save_policy.cpp
  searching.cpp
  segment.cpp
  segment_build.cpp
  selected.cpp
  settings.cpp
  sparse_field.cpp
  sqlite.cpp
  sqlite_files.cpp
  staged_search.cpp
  term.cpp
  text_match.cpp
  view.cpp
  where.cpp
  writer.cpp
  writers.cpp)
set(ranking_sources
  ../ranking/diversity.cpp
  ../ranking/fusion.cpp
  ../ranking/grouping.cpp
  ../ranking/relevance.cpp
  ../text/analyzer.cpp
  ../text/bm25.cpp
  ../text/inverted_index.cpp
  ../text/inverted_index_file.cpp
  ../text/sparse.cpp
  ../text/stop_words.cpp
  ../text/words.cpp)
get_target_property(own_sources vecmend_collection SOURCES)
target_sources(vecmend_collection PRIVATE ${ranking_sources} ${STEMMER_OBJECTS})
set_source_files_properties(${own_sources} PROPERTIES UNITY_GROUP collection)
set_source_files_properties(${ranking_sources} PROPERTIES UNITY_GROUP ranking)
add_library(vecmend::collection ALIAS vecmend_collection)
set_target_properties(vecmend_collection PROPERTIES
  EXPORT_NAME collection UNITY_BUILD ${VECMEND_UNITY} UNITY_BUILD_MODE GROUP)
target_compile_options(vecmend_collection PRIVATE $<$<CONFIG:Release>:-O2>)
target_include_directories(vecmend_collection PRIVATE ${PROJECT_SOURCE_DIR}/src)
# By their paths, so that a program which finds the installed package need not find these too.
target_include_directories(vecmend_collection SYSTEM PRIVATE ${SQLite3_INCLUDE_DIRS} ${ROARING_INCLUDE_DIR}
                           ${RE2_INCLUDE_DIR} ${STEMMER_INCLUDE_DIR} ${UTF8PROC_INCLUDE_DIR})
target_link_libraries(vecmend_collection
  PUBLIC vecmend
  PRIVATE ${SQLite3_LIBRARIES} ${ROARING_LIBRARY} ${RE2_LIBRARY} ${STEMMER_LIBRARY} ${UTF8PROC_LIBRARY}
          $<BUILD_INTERFACE:nlohmann_json::nlohmann_json>)
if(WIN32 AND UTF8PROC_LIBRARY MATCHES "utf8proc(\\.a|_static\\.lib)$")
  target_compile_definitions(vecmend_collection PRIVATE UTF8PROC_STATIC)
endif()
