# Finds Snowball's stemmers. Not every system packages them (conda-forge does not), so if they are
# missing this fetches one release, and builds it with make and Perl to go inside vecmend.
#
# If that works, STEMMER_INCLUDE_DIR is set, and either STEMMER_LIBRARY or STEMMER_OBJECTS.

find_path(STEMMER_INCLUDE_DIR libstemmer.h)
find_library(STEMMER_LIBRARY stemmer)
if(STEMMER_INCLUDE_DIR AND STEMMER_LIBRARY)
  return()
endif()
set(STEMMER_INCLUDE_DIR "")
set(STEMMER_LIBRARY "")

set(archive ${PROJECT_BINARY_DIR}/snowball.tar.gz)
set(snowball ${PROJECT_BINARY_DIR}/snowball-2.2.0)
if(NOT EXISTS ${snowball})
  message(STATUS "Snowball is not installed, so its source is fetched from Debian")
  file(DOWNLOAD http://deb.debian.org/debian/pool/main/s/snowball/snowball_2.2.0.orig.tar.gz
       ${archive} INACTIVITY_TIMEOUT 30 STATUS ignored)
  file(SHA256 ${archive} hash)
  if(NOT hash STREQUAL 425cdb5fba13a01db59a1713780f0662e984204f402d3dae1525bda9e6d30f1a)
    return()
  endif()
  file(ARCHIVE_EXTRACT INPUT ${archive} DESTINATION ${PROJECT_BINARY_DIR})
endif()
execute_process(COMMAND make -s libstemmer.a "CFLAGS=-O2 -w -fPIC -fvisibility=hidden"
                WORKING_DIRECTORY ${snowball} OUTPUT_QUIET RESULT_VARIABLE failure)
if(failure EQUAL 0)
  set(STEMMER_INCLUDE_DIR ${snowball}/include)
  file(GLOB STEMMER_OBJECTS ${snowball}/libstemmer/*.o ${snowball}/runtime/*.o ${snowball}/src_c/*.o)
endif()
