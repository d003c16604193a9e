if(NOT SKBUILD)
  execute_process(COMMAND ${Python_EXECUTABLE} -m nanobind --cmake_dir
    OUTPUT_VARIABLE nanobind_ROOT OUTPUT_STRIP_TRAILING_WHITESPACE)
  set(on_request COMPONENT python EXCLUDE_FROM_ALL)
endif()
find_package(nanobind CONFIG REQUIRED)

nanobind_add_module(_native NB_STATIC NB_SUPPRESS_WARNINGS NOMINSIZE native/module.cpp)
target_compile_options(nanobind-static PRIVATE -w)
target_link_libraries(_native PRIVATE vecmend_internals)
if(TARGET vecmend_collection)
  target_sources(_native PRIVATE native/collection.cpp)
  target_compile_definitions(_native PRIVATE VECMEND_COLLECTIONS)
  target_link_libraries(_native PRIVATE vecmend_collection)
endif()
install(TARGETS _native LIBRARY DESTINATION vecmend ${on_request})

# The readers of files are apart, so that the libraries they need are loaded only to read one.
nanobind_add_module(_readers NB_STATIC NB_SUPPRESS_WARNINGS NOMINSIZE native/readers.cpp)
target_link_libraries(_readers PRIVATE vecmend_formats)
install(TARGETS _readers LIBRARY DESTINATION vecmend ${on_request})
