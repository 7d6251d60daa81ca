# Makes the application that calls it, after project(), a Fieldspan gateway.
function(fieldspan_application)
  if(NOT CONFIG_FIELDSPAN OR NOT CONFIG_RUST)
    message(FATAL_ERROR "Fieldspan needs CONFIG_FIELDSPAN=y, CONFIG_RUST=y, and a "
                        "\"fieldspan,gateway\" node in the board's overlay: see docs/porting.md.")
  endif()
  cmake_path(GET CMAKE_CURRENT_FUNCTION_LIST_DIR PARENT_PATH FIELDSPAN_DIR)
  add_subdirectory(${FIELDSPAN_DIR}/rust/firmware fieldspan/firmware)
  add_subdirectory(${FIELDSPAN_DIR}/src fieldspan/src)
endfunction()
