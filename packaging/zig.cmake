# Builds for the target in the environment variable VECMEND_TARGET, such as x86_64-linux-gnu.2.28,
# with the compilers that `packaging/prepare` has put in VECMEND_PREFIX.
set(prefix $ENV{VECMEND_PREFIX})
string(REGEX MATCH "^[^-]+" CMAKE_SYSTEM_PROCESSOR $ENV{VECMEND_TARGET})
if($ENV{VECMEND_TARGET} MATCHES windows)
  set(CMAKE_SYSTEM_NAME Windows)
elseif($ENV{VECMEND_TARGET} MATCHES macos)
  set(CMAKE_SYSTEM_NAME Darwin)
  set(CMAKE_INSTALL_NAME_TOOL true)  # nothing here is a shared library
else()
  set(CMAKE_SYSTEM_NAME Linux)
endif()
set(CMAKE_C_COMPILER ${prefix}/bin/cc)
set(CMAKE_CXX_COMPILER ${prefix}/bin/c++)
set(CMAKE_AR ${prefix}/bin/ar)
set(CMAKE_RANLIB ${prefix}/bin/ranlib)
set(CMAKE_STRIP true)
set(CMAKE_LINK_DEPENDS_USE_LINKER OFF)
set(VECMEND_DOT_FLAG -mcpu=generic+v8_2a+dotprod+crc CACHE STRING "As zig spells it")
set(CMAKE_DISABLE_FIND_PACKAGE_HDF5 ON)

# No library of the machine's own may be linked in. Python's headers and nanobind lie outside.
set(CMAKE_FIND_ROOT_PATH ${prefix})
set(CMAKE_FIND_ROOT_PATH_MODE_PROGRAM NEVER)
set(CMAKE_FIND_ROOT_PATH_MODE_LIBRARY ONLY)
set(CMAKE_FIND_ROOT_PATH_MODE_INCLUDE BOTH)
set(CMAKE_FIND_ROOT_PATH_MODE_PACKAGE BOTH)
list(APPEND CMAKE_PREFIX_PATH ${prefix}/usr)
