# The libraries that vecmend needs, built from their sources for an old glibc or another system.
cmake_minimum_required(VERSION 3.20)
project(vecmend_wheel_libraries LANGUAGES C CXX)
set(SOURCES ${PROJECT_SOURCE_DIR}/../build/cross/sources)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_C_VISIBILITY_PRESET hidden)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_CXX_STANDARD 17)
add_compile_options(-O2 -DNDEBUG -ffunction-sections -fdata-sections)

add_library(sqlite3 STATIC ${SOURCES}/sqlite3/sqlite3.c)
target_compile_definitions(sqlite3 PRIVATE SQLITE_OMIT_LOAD_EXTENSION HAVE_USLEEP HAVE_FDATASYNC)

file(GLOB_RECURSE roaring_sources ${SOURCES}/croaring/src/*.c)
add_library(roaring STATIC ${roaring_sources})
target_include_directories(roaring PRIVATE ${SOURCES}/croaring/include)
if(WIN32)  # whose linker cannot merge an inline function of C with the same one from C++
  set_source_files_properties(${roaring_sources} PROPERTIES LANGUAGE CXX)
  target_compile_options(roaring PRIVATE -include roaring/roaring.h)
  # Other files call a function that this one declares inline.
  set_source_files_properties(${SOURCES}/croaring/src/containers/containers.c PROPERTIES COMPILE_OPTIONS -fno-inline)
endif()

add_library(simdjson STATIC ${SOURCES}/simdjson/src/simdjson.cpp)
target_include_directories(simdjson PRIVATE ${SOURCES}/simdjson/include ${SOURCES}/simdjson/src)
target_compile_definitions(simdjson PRIVATE SIMDJSON_IMPLEMENTATION_ICELAKE=0)

file(GLOB re2_sources ${SOURCES}/re2/re2/*.cc)
add_library(re2 STATIC ${re2_sources} ${SOURCES}/re2/util/rune.cc ${SOURCES}/re2/util/strutil.cc)
target_include_directories(re2 PRIVATE ${SOURCES}/re2)

file(GLOB stemmer_sources ${SOURCES}/snowball/src_c/*.c ${SOURCES}/snowball/runtime/*.c)
add_library(stemmer STATIC ${stemmer_sources} ${SOURCES}/snowball/libstemmer/libstemmer.c)

add_library(utf8proc STATIC ${SOURCES}/utf8proc/utf8proc.c)
target_compile_definitions(utf8proc PRIVATE UTF8PROC_STATIC)

file(GLOB zlib_sources ${SOURCES}/zlib/*.c)
add_library(z STATIC ${zlib_sources})
target_compile_definitions(z PRIVATE HAVE_UNISTD_H fdopen=fdopen)  # which zlib takes macOS to lack

install(TARGETS sqlite3 roaring simdjson re2 stemmer utf8proc z DESTINATION lib)
install(FILES ${SOURCES}/sqlite3/sqlite3.h ${SOURCES}/zlib/zlib.h ${SOURCES}/zlib/zconf.h
              ${SOURCES}/snowball/include/libstemmer.h ${SOURCES}/utf8proc/utf8proc.h DESTINATION include)
install(DIRECTORY ${SOURCES}/croaring/include/ ${SOURCES}/simdjson/include/ ${SOURCES}/re2/re2
        DESTINATION include FILES_MATCHING PATTERN *.h)
