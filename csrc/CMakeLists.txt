include_directories(${CMAKE_CURRENT_SOURCE_DIR})
add_compile_options(${REPLICAQ_WARNINGS})

pybind11_add_module(_core NO_EXTRAS)
find_package(Threads REQUIRED)
target_link_libraries(_core PRIVATE Threads::Threads)
install(TARGETS _core DESTINATION replicaq)

# Compiles its sources as one file. Each would otherwise spend more time on the standard library's
# headers and templates than on its own code. So names must differ between the sources of a part,
# even in an unnamed namespace. Only a release is optimized as `level` says.
function(add_part name level)
  add_library(${name} OBJECT ${ARGN})
  set_target_properties(${name} PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
  if(REPLICAQ_SANITIZE)
    # Forced inlining would have each check compiled many times over.
    target_compile_definitions(${name} PRIVATE always_inline=unused)
  else()
    target_compile_options(${name} PRIVATE $<$<CONFIG:Release>:${level}>)
  endif()
  target_link_libraries(_core PRIVATE ${name})
endfunction()

# The event loops say what to inline, and gain nothing from -O3.
add_part(fcfs_loops -O2 event/loops_fcfs.cpp event/loops_lindley.cpp parallelqueue/run.cpp)
add_part(ranked_loops -O2 event/loops_ranked.cpp event/loops_workers.cpp event/ranked_servers.cpp)
add_part(workload_engine -O3
  workload/called.cpp
  workload/dispatch.cpp
  workload/engine.cpp
  workload/fifo_queues.cpp
  workload/routed.cpp
)
# The other code that runs for each job.
add_part(per_job -O3
  event/pauses.cpp
  event/timers.cpp
  measure/measurement.cpp
  measure/served.cpp
  measure/tails.cpp
  model/dispatcher.cpp
  model/features.cpp
  model/model.cpp
  model/ranking.cpp
  model/redraw.cpp
  model/router.cpp
  model/scoreboard.cpp
  model/source.cpp
  model/user_rule.cpp
  model/worker_times.cpp
  parallelqueue/twister.cpp
  parallelqueue/variates.cpp
  random/distribution.cpp
  random/variates.cpp
  support/calendar.cpp
)
# Code that runs for each block, batch or checkpoint.
add_part(per_run -O2
  engine/engine.cpp
  engine/pipeline.cpp
  engine/stages.cpp
  event/engine.cpp
  event/state.cpp
  event/uses.cpp
  measure/job_log.cpp
  measure/statistics.cpp
  measure/statistics_state.cpp
  measure/pooling.cpp
  measure/records.cpp
  run/run.cpp
  simd/agreement.cpp
  simd/dispatch.cpp
  support/archive.cpp
  workload/state.cpp
)
# pybind11 is slow to compile and runs nothing hot. It comes last, as the linker keeps the first
# copy of an inline function.
add_part(bindings -O1
  bindings/module.cpp
  bindings/parallelqueue.cpp
  bindings/random.cpp
  bindings/rule.cpp
  bindings/run.cpp
  bindings/setup.cpp
)
target_link_libraries(bindings PRIVATE pybind11::module)
if(REPLICAQ_SANITIZE)
  target_compile_options(bindings PRIVATE -O0)
endif()

# Only the kernels are built with wider instructions; simd/dispatch.cpp chooses at import.
function(add_kernels name)
  add_library(kernels_${name} OBJECT simd/kernels.cpp)
  target_compile_definitions(kernels_${name} PRIVATE
    REPLICAQ_KERNELS=${name}_kernels REPLICAQ_KERNELS_NAME="${name}")
  target_compile_options(kernels_${name} PRIVATE ${ARGN})
  target_link_libraries(_core PRIVATE kernels_${name})
endfunction()

add_kernels(portable)
include(CheckCXXSymbolExists)
check_cxx_symbol_exists(__x86_64__ "" REPLICAQ_X86)
if(REPLICAQ_X86)
  add_kernels(avx2 -mavx2)
  add_kernels(avx512 -mavx512f -mavx512dq -mavx512vl)
  # GCC 12 warns about its own AVX-512 headers.
  target_compile_options(kernels_avx512 PRIVATE $<$<CXX_COMPILER_ID:GNU>:-Wno-maybe-uninitialized>)
  target_compile_definitions(per_run PRIVATE REPLICAQ_X86_KERNELS)
endif()
