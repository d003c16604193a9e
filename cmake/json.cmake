# Finds nlohmann's JSON library. It is only headers, so if it is missing this fetches one release.

find_package(nlohmann_json 3.9 QUIET)
if(NOT nlohmann_json_FOUND)
  message(STATUS "nlohmann's JSON library is not installed, so it is fetched")
  include(FetchContent)
  set(JSON_SystemInclude ON CACHE INTERNAL "")
  FetchContent_Declare(nlohmann_json
    URL http://deb.debian.org/debian/pool/main/n/nlohmann-json3/nlohmann-json3_3.11.3.orig.tar.gz
        https://github.com/nlohmann/json/archive/refs/tags/v3.11.3.tar.gz
    URL_HASH SHA256=0d8ef5af7f9794e3263480193c491549b2ba6cc74bb018906202ada498a79406)
  FetchContent_MakeAvailable(nlohmann_json)
endif()
