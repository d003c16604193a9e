find_package(Threads REQUIRED)
find_package(Eigen3 REQUIRED NO_MODULE)

add_library(vecmend
  platform/background_task.cpp
  platform/buffer.cpp
  platform/control_group.cpp
  platform/cpu.cpp
  platform/file.cpp
  platform/fork_safe_mutex.cpp
  platform/ownership.cpp
  platform/parallel.cpp
  platform/scheduler.cpp
  platform/scratch_file.cpp
  platform/slice.cpp
  platform/system.cpp
  platform/thread_pool.cpp
  platform/turn_lock.cpp
  kernels/dispatch.cpp
  kernels/portable.cpp
  storage/arithmetic.cpp
  storage/bit_coder.cpp
  storage/brute_force.cpp
  storage/code_size.cpp
  storage/codec.cpp
  storage/codec_fit.cpp
  storage/cost_spread.cpp
  storage/id_table.cpp
  storage/names.cpp
  storage/point_set.cpp
  storage/precision.cpp
  storage/probe.cpp
  storage/row_store.cpp
  storage/saved_nodes.cpp
  storage/scalar_quantizer.cpp
  storage/sketcher.cpp
  storage/slots.cpp
  storage/space.cpp
  storage/vector_store.cpp
  storage/vectors_view.cpp
  scan/rerank.cpp
  scan/scan.cpp
  scan/sketch_screen.cpp
  scan/tile_scan.cpp
  lists/cell_scan.cpp
  lists/cells.cpp
  lists/centres.cpp
  lists/kmeans.cpp
  lists/shortlist.cpp
  lists/shortlist_scan.cpp
  graph/calibration.cpp
  graph/connectivity.cpp
  graph/frozen_graph.cpp
  graph/graph.cpp
  graph/linker.cpp
  graph/relink.cpp
  search/answer_cache.cpp
  search/batch.cpp
  search/buried.cpp
  search/exact_search.cpp
  search/executor.cpp
  search/neighbours.cpp
  search/planner.cpp
  search/range.cpp
  search/search.cpp
  search/selection.cpp
  search/shared_scan.cpp
  state/contents.cpp
  state/frozen_contents.cpp
  state/publisher.cpp
  state/query_log.cpp
  state/relayout.cpp
  state/state.cpp
  calibration/audit.cpp
  calibration/calibrate.cpp
  calibration/curve_fit.cpp
  calibration/popularity.cpp
  calibration/trials.cpp
  repair/coverage.cpp
  repair/extra_edges.cpp
  repair/hardness.cpp
  repair/holes.cpp
  repair/neighbourhood.cpp
  repair/ngfix.cpp
  repair/query_sources.cpp
  repair/repair.cpp
  repair/repairer.cpp
  repair/rfix.cpp
  repair/witnesses.cpp
  upkeep/clustering.cpp
  upkeep/newcomers.cpp
  upkeep/policy.cpp
  upkeep/quantize.cpp
  upkeep/recalibrate.cpp
  upkeep/refit.cpp
  upkeep/self_search.cpp
  upkeep/starts.cpp
  upkeep/sweep.cpp
  upkeep/upkeep.cpp
  write/applier.cpp
  write/insert.cpp
  write/regions.cpp
  write/write_batch.cpp
  io/calibration_sections.cpp
  io/cell_sections.cpp
  io/hnswlib_file.cpp
  io/index_read.cpp
  io/index_write.cpp
  io/sections.cpp
  index/engine.cpp
  index/hnswlib.cpp
  index/index.cpp
  index/learner.cpp
  index/live_audit.cpp
  index/save_order.cpp
  diagnosis/diagnosis.cpp
  diagnosis/examination.cpp
  diagnosis/geometry.cpp)
add_library(vecmend::vecmend ALIAS vecmend)
if(WIN32)
  target_sources(vecmend PRIVATE platform/system_windows.cpp)
else()
  target_sources(vecmend PRIVATE platform/system_posix.cpp)
endif()

# Only these files may use more than the baseline instruction set.
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  target_sources(vecmend PRIVATE kernels/avx2.cpp kernels/avx512.cpp kernels/avx512_vnni.cpp)
  set(avx2 -mavx2 -mfma -mf16c)
  set(avx512 ${avx2} -mavx512f -mavx512bw -mavx512dq -mavx512vl)
  set_source_files_properties(kernels/avx2.cpp PROPERTIES COMPILE_OPTIONS "${avx2}")
  set_source_files_properties(kernels/avx512.cpp PROPERTIES COMPILE_OPTIONS "${avx512}")
  set_source_files_properties(kernels/avx512_vnni.cpp PROPERTIES
    COMPILE_OPTIONS "${avx512};-mavx512vnni")
elseif(CMAKE_SYSTEM_PROCESSOR MATCHES "aarch64|arm64")
  target_sources(vecmend PRIVATE kernels/neon.cpp kernels/neon_dot.cpp)
  set(VECMEND_DOT_FLAG -march=armv8.2-a+dotprod+crc CACHE STRING "Enables ARM's dot products")
  set_source_files_properties(kernels/neon_dot.cpp PROPERTIES COMPILE_OPTIONS ${VECMEND_DOT_FLAG})
endif()

# The standard headers take most of the time to compile, so each folder is one unit. Eigen's users
# take long enough alone, and the kernels must stay apart.
get_target_property(sources vecmend SOURCES)
list(FILTER sources EXCLUDE REGEX "^kernels/|codec_fit|geometry|windows")
foreach(source IN LISTS sources)
  get_filename_component(folder ${source} DIRECTORY)
  set_source_files_properties(${source} PROPERTIES UNITY_GROUP ${folder})
endforeach()
set_target_properties(vecmend PROPERTIES UNITY_BUILD ${VECMEND_UNITY} UNITY_BUILD_MODE GROUP)

# GCC takes a file that a unity build includes for a header, and warns of each coroutine in it.
target_compile_options(vecmend PRIVATE $<$<CXX_COMPILER_ID:GNU>:-Wno-subobject-linkage>)

# Position-independent code otherwise keeps GCC from inlining one of our functions into another.
target_compile_options(vecmend PRIVATE $<$<CXX_COMPILER_ID:GNU>:-fno-semantic-interposition>)

target_compile_features(vecmend PUBLIC cxx_std_20)
target_compile_definitions(vecmend PRIVATE VECMEND_VERSION="${PROJECT_VERSION}")
target_include_directories(vecmend
  PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>
         $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>
  PRIVATE ${CMAKE_CURRENT_SOURCE_DIR})
target_link_libraries(vecmend PRIVATE Threads::Threads $<BUILD_INTERFACE:Eigen3::Eigen>)

# The library together with its private headers, for tests and benchmarks.
add_library(vecmend_internals INTERFACE)
target_include_directories(vecmend_internals INTERFACE ${CMAKE_CURRENT_SOURCE_DIR})
target_link_libraries(vecmend_internals INTERFACE vecmend Threads::Threads)
