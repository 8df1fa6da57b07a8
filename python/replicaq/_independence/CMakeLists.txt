add_custom_command(
  OUTPUT _loops.cpp
  COMMAND Python::Interpreter -m cython --cplus --depfile "${CMAKE_CURRENT_SOURCE_DIR}/_loops.pyx"
          --output-file _loops.cpp
  DEPENDS _loops.pyx
  DEPFILE _loops.cpp.dep
  VERBATIM)

Python_add_library(_loops MODULE WITH_SOABI "${CMAKE_CURRENT_BINARY_DIR}/_loops.cpp")
target_include_directories(_loops PRIVATE "${CMAKE_CURRENT_SOURCE_DIR}")
install(TARGETS _loops DESTINATION replicaq/_independence)
