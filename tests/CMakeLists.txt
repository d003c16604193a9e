find_package(GTest REQUIRED CONFIG)
include(GoogleTest)

add_library(test_support STATIC cpp/support.cpp)
target_link_libraries(test_support PUBLIC vecmend_internals GTest::gmock GTest::gtest_main)
target_compile_definitions(test_support PUBLIC VECMEND_TEST_DATA="${CMAKE_CURRENT_SOURCE_DIR}/data")

function(vecmend_test name)
  add_executable(${name} ${ARGN})
  target_link_libraries(${name} PRIVATE test_support)
  gtest_discover_tests(${name} NO_PRETTY_VALUES DISCOVERY_MODE PRE_TEST PROPERTIES TIMEOUT 600)
endfunction()

vecmend_test(library_tests
  cpp/awkward_data_test.cpp
  cpp/compatibility_test.cpp
  cpp/file_test.cpp
  cpp/kernels_test.cpp
  cpp/repair_test.cpp
  cpp/search_test.cpp
  cpp/storage_test.cpp
  cpp/theory_test.cpp
  cpp/update_test.cpp)
vecmend_test(concurrency_tests cpp/concurrency_test.cpp)
vecmend_test(fault_tests cpp/fault_test.cpp)

if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  find_path(SIMDE_INCLUDE_DIR simde/x86/avx512.h REQUIRED)
  target_sources(library_tests PRIVATE cpp/emulated_avx512.cpp)
  target_compile_definitions(library_tests PRIVATE VECMEND_EMULATE_AVX512)
  set_source_files_properties(cpp/emulated_avx512.cpp PROPERTIES
    COMPILE_OPTIONS "-mavx2;-mfma;-mf16c;-Wno-psabi;-isystem;${SIMDE_INCLUDE_DIR}/simde")
endif()
