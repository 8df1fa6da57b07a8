include_directories(${CMAKE_CURRENT_SOURCE_DIR})
add_compile_options(${REPLICAQ_WARNINGS})

pybind11_add_module(_core NO_EXTRAS
  event/loops_ranked.cpp
  event/loops_workers.cpp
  event/loops_fcfs.cpp
  event/loops_foreseen.cpp
  event/engine.cpp
  event/pauses.cpp
  event/ranked_servers.cpp
  event/state.cpp
  event/uses.cpp
  measure/job_log.cpp
  engine/pipeline.cpp
  engine/stages.cpp
  measure/ledger.cpp
  measure/ledger_state.cpp
  measure/measurement.cpp
  measure/pooling.cpp
  measure/records.cpp
  measure/served.cpp
  measure/tails.cpp
  model/model.cpp
  model/ranking.cpp
  model/redraw.cpp
  model/router.cpp
  model/scoreboard.cpp
  model/source.cpp
  model/user_rule.cpp
  model/worker_times.cpp
  parallelqueue/run.cpp
  parallelqueue/twister.cpp
  parallelqueue/variates.cpp
  random/law.cpp
  random/variates.cpp
  run/run.cpp
  simd/agreement.cpp
  simd/dispatch.cpp
  support/archive.cpp
  support/calendar.cpp
  workload/called.cpp
  workload/dispatch.cpp
  workload/engine.cpp
  workload/fifo_queues.cpp
  workload/routed.cpp
  workload/state.cpp
)
find_package(Threads REQUIRED)
target_link_libraries(_core PRIVATE Threads::Threads)
install(TARGETS _core DESTINATION replicaq)
if(REPLICAQ_SANITIZE)
  # Forced inlining would have each check compiled many times over.
  target_compile_definitions(_core PRIVATE always_inline=unused)
endif()

# pybind11 is slow to compile and runs nothing hot, so it is parsed once and barely optimized.
add_library(bindings OBJECT
  bindings/module.cpp
  bindings/parallelqueue.cpp
  bindings/random.cpp
  bindings/rule.cpp
  bindings/run.cpp
  bindings/setup.cpp
)
set_target_properties(bindings PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
target_compile_options(bindings PRIVATE $<IF:$<BOOL:${REPLICAQ_SANITIZE}>,-O0,-O1>)
target_link_libraries(bindings PRIVATE pybind11::module)
target_link_libraries(_core PRIVATE bindings)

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
  target_compile_definitions(_core PRIVATE REPLICAQ_X86_KERNELS)
endif()
