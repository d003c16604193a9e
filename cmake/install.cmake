include(CMakePackageConfigHelpers)

set(package_dir ${CMAKE_INSTALL_LIBDIR}/cmake/vecmend)
install(TARGETS vecmend EXPORT vecmend-targets)
if(TARGET vecmend_collection)
  install(TARGETS vecmend_collection EXPORT vecmend-targets)
endif()
install(DIRECTORY include/vecmend TYPE INCLUDE)
install(EXPORT vecmend-targets NAMESPACE vecmend:: DESTINATION ${package_dir})
write_basic_package_version_file(vecmend-config-version.cmake COMPATIBILITY AnyNewerVersion)
install(FILES cmake/vecmend-config.cmake ${PROJECT_BINARY_DIR}/vecmend-config-version.cmake
        DESTINATION ${package_dir})
install(FILES LICENSE TYPE DOC)
