add_executable(ablation ablation.cpp)
target_link_libraries(ablation PRIVATE vecmend_formats)
