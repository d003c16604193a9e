# Vector files, kept apart so that the library is free of their dependencies. HDF5 and zlib may be
# missing, and then the readers that need them say what to install.
include(CheckLanguage)
check_language(C)
if(CMAKE_C_COMPILER)
  enable_language(C)  # FindHDF5 compiles a C program
  find_package(HDF5 COMPONENTS C)
endif()
find_package(ZLIB)

# The command carries the Python program that reads Parquet and Arrow.
set(arrow_program ${PROJECT_SOURCE_DIR}/python/vecmend/_arrow.py)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${arrow_program})
file(READ ${arrow_program} arrow_source)
file(CONFIGURE OUTPUT arrow_program.inc CONTENT "R\"python(@arrow_source@)python\"\n" @ONLY)

add_library(vecmend_formats STATIC
  ../platform/process.cpp
  archive.cpp
  array.cpp
  arrow.cpp
  binary.cpp
  cells.cpp
  column_choice.cpp
  column_values.cpp
  delimited.cpp
  faiss.cpp
  hdf5.cpp
  id_list.cpp
  inflater.cpp
  input.cpp
  json.cpp
  lines.cpp
  npy.cpp
  npz.cpp
  safetensors.cpp
  table_shape.cpp
  vector_file.cpp)
target_include_directories(vecmend_formats PRIVATE ${CMAKE_CURRENT_BINARY_DIR})
target_link_libraries(vecmend_formats PUBLIC vecmend_internals nlohmann_json::nlohmann_json)
if(HDF5_FOUND)
  target_compile_definitions(vecmend_formats PRIVATE VECMEND_HAS_HDF5)
  target_link_libraries(vecmend_formats PUBLIC HDF5::HDF5)
endif()
if(ZLIB_FOUND)
  target_compile_definitions(vecmend_formats PRIVATE VECMEND_HAS_ZLIB)
  target_link_libraries(vecmend_formats PUBLIC ZLIB::ZLIB)
endif()
set_target_properties(vecmend_formats PROPERTIES UNITY_BUILD ${VECMEND_UNITY} UNITY_BUILD_BATCH_SIZE 0)
