# The library counts the edges it takes. Tracing its comparisons too would slow its tests badly.
target_compile_options(vecmend PRIVATE -fsanitize-coverage=inline-8bit-counters,pc-table)
target_compile_options(vecmend_formats PRIVATE -fsanitize=fuzzer-no-link)

add_library(fuzz_vectors OBJECT vectors.cpp)
target_link_libraries(fuzz_vectors PUBLIC vecmend_formats)
foreach(parser npy npz safetensors faiss binary delimited id_list json_lines json_array)
  add_executable(fuzz_${parser} ${parser}.cpp)
  target_link_libraries(fuzz_${parser} PRIVATE fuzz_vectors -fsanitize=fuzzer)
endforeach()

add_library(fuzz_use OBJECT use.cpp)
target_link_libraries(fuzz_use PUBLIC vecmend_internals)
foreach(parser index_file hnswlib_file)
  add_executable(fuzz_${parser} ${parser}.cpp)
  target_link_libraries(fuzz_${parser} PRIVATE fuzz_use -fsanitize=fuzzer)
endforeach()

foreach(library vecmend_api vecmend_collection)
  target_compile_options(${library} PRIVATE -fsanitize-coverage=inline-8bit-counters,pc-table)
endforeach()
add_executable(fuzz_request request.cpp)
target_link_libraries(fuzz_request PRIVATE vecmend_api -fsanitize=fuzzer)
