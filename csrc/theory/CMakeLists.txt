pybind11_add_module(_cavity NO_EXTRAS cavity.cpp convolution.cpp fork_join.cpp ../bindings/cavity.cpp)
target_include_directories(_cavity PRIVATE ..)
target_compile_options(_cavity PRIVATE ${REPLICAQ_WARNINGS})
# pybind11 is slow to compile and runs nothing hot.
set_source_files_properties(../bindings/cavity.cpp PROPERTIES COMPILE_OPTIONS $<$<CONFIG:Release>:-O1>)
install(TARGETS _cavity DESTINATION replicaq/theory)
