if(CMAKE_CROSSCOMPILING)
  set(GOOGLETEST_SOURCE /usr/src/googletest CACHE PATH "Where GoogleTest's source lies")
  add_subdirectory(${GOOGLETEST_SOURCE} googletest EXCLUDE_FROM_ALL)
  foreach(library gtest gtest_main gmock)
    target_compile_options(${library} PRIVATE -O0 -w)
  endforeach()
else()
  find_package(GTest REQUIRED CONFIG)
endif()
include(GoogleTest)

add_library(test_support STATIC cpp/support.cpp)
target_link_libraries(test_support PUBLIC vecmend_internals GTest::gmock GTest::gtest_main)
target_compile_definitions(test_support PUBLIC VECMEND_TEST_DATA="${CMAKE_CURRENT_SOURCE_DIR}/data")

# Optimising GoogleTest's macros takes longer than it saves.
function(vecmend_test name)
  add_executable(${name} ${ARGN})
  target_link_libraries(${name} PRIVATE test_support)
  target_compile_options(${name} PRIVATE -Og)
  set_target_properties(${name} PROPERTIES UNITY_BUILD ${VECMEND_UNITY})
  gtest_discover_tests(${name} NO_PRETTY_VALUES DISCOVERY_MODE PRE_TEST PROPERTIES TIMEOUT 600)
endfunction()

function(vecmend_collection_test name)
  vecmend_test(${name} ${ARGN})
  target_include_directories(${name} SYSTEM PRIVATE ${ROARING_INCLUDE_DIR})
  target_link_libraries(${name} PRIVATE vecmend::collection)
endfunction()

# The other tests fork, or call on POSIX in other ways.
if(WIN32)
  vecmend_test(windows_tests cpp/awkward_data_test.cpp cpp/compatibility_test.cpp cpp/concurrency_test.cpp
                             cpp/kernels_test.cpp cpp/search_test.cpp cpp/update_test.cpp)
  vecmend_collection_test(collection_tests cpp/collection_test.cpp cpp/ranking_test.cpp)
  return()
endif()

# These also run on other CPUs, under emulation.
vecmend_test(cpu_tests cpp/compatibility_test.cpp cpp/kernels_test.cpp cpp/search_test.cpp
                       cpp/shortlist_test.cpp)
vecmend_test(data_tests cpp/awkward_data_test.cpp cpp/cache_test.cpp cpp/diagnosis_test.cpp
                        cpp/disk_order_test.cpp cpp/disk_test.cpp cpp/file_test.cpp
                        cpp/sketch_test.cpp cpp/storage_test.cpp)
vecmend_test(wide_tests cpp/quantized_test.cpp cpp/wide_test.cpp)
vecmend_test(graph_tests cpp/base_graph_test.cpp cpp/repair_test.cpp cpp/theory_test.cpp
                         cpp/update_test.cpp cpp/upkeep_test.cpp)
vecmend_test(recall_tests cpp/audit_test.cpp cpp/cells_test.cpp cpp/derived_search_test.cpp
                          cpp/plan_test.cpp cpp/recall_test.cpp)
vecmend_test(concurrency_tests cpp/concurrency_test.cpp cpp/platform_test.cpp
                               cpp/scheduler_test.cpp)
vecmend_test(fault_tests cpp/fault_test.cpp)
if(NOT CMAKE_CROSSCOMPILING)
  vecmend_collection_test(collection_tests cpp/collection_process_test.cpp cpp/collection_test.cpp)
  vecmend_collection_test(ranking_tests cpp/ranking_test.cpp)

  # Two types of one name would link, and silently run each other's code. Here they cannot compile.
  file(GLOB_RECURSE headers CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/include/*.h ${PROJECT_SOURCE_DIR}/src/*.h)
  list(FILTER headers EXCLUDE REGEX "/src/kernels/[^/]*$")
  list(TRANSFORM headers REPLACE "(.+)" "#include \"\\1\"\n")
  string(JOIN "" includes ${headers})
  file(CONFIGURE OUTPUT all_headers.cpp CONTENT "@includes@" @ONLY)
  add_library(all_headers OBJECT ${CMAKE_CURRENT_BINARY_DIR}/all_headers.cpp)
  set_target_properties(all_headers PROPERTIES EXPORT_COMPILE_COMMANDS OFF)
  target_include_directories(all_headers SYSTEM PRIVATE ${ROARING_INCLUDE_DIR} ${SQLite3_INCLUDE_DIRS})
  target_link_libraries(all_headers PRIVATE vecmend_internals)
endif()
if(VECMEND_SANITIZE)
  target_compile_definitions(fault_tests PRIVATE VECMEND_SANITIZED)
endif()

if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  find_path(SIMDE_INCLUDE_DIR simde/x86/avx512.h REQUIRED)
  target_sources(cpu_tests PRIVATE cpp/emulated_avx512.cpp)
  target_compile_definitions(cpu_tests PRIVATE VECMEND_EMULATE_AVX512)
  set_source_files_properties(cpp/emulated_avx512.cpp PROPERTIES
    COMPILE_OPTIONS "-mavx2;-mfma;-mf16c;-Wno-psabi;-isystem;${SIMDE_INCLUDE_DIR}/simde")
endif()
