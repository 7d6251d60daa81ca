# The Rust library, and what its build.rs checks: gateway.cfg against ports.txt.

set(ports "")
foreach(kind can ethernet)
  foreach(number RANGE 3)
    dt_node_has_status(is_okay PATH /fieldspan/${kind}-${number} STATUS okay)
    if(NOT is_okay)
      break()
    endif()
    dt_prop(is_fd PATH /fieldspan/${kind}-${number} PROPERTY fd)
    if(kind STREQUAL ethernet)
      string(APPEND ports e)
    elseif(is_fd AND CONFIG_FIELDSPAN_CANOPEN_FD)
      string(APPEND ports f)
    else()
      string(APPEND ports c)
    endif()
  endforeach()
endforeach()
file(CONFIGURE OUTPUT ports.txt CONTENT ${ports})
target_compile_definitions(app PRIVATE FIELDSPAN_BOARD_PORTS="${ports}")

set(configuration ${CMAKE_CURRENT_BINARY_DIR}/gateway.cfg)
set(plant "${CONFIG_FIELDSPAN_PLANT}")
cmake_path(ABSOLUTE_PATH plant BASE_DIRECTORY ${APPLICATION_SOURCE_DIR})
if(CONFIG_FIELDSPAN_PLANT STREQUAL "")
  file(WRITE ${configuration} "")
  add_custom_target(fieldspan_configuration)
else()
  # Always run: CMake cannot know which device files the plant names.
  add_custom_target(fieldspan_configuration
    COMMAND ${CMAKE_COMMAND} -DPLANT=${plant} -DGATEWAY=${CONFIG_FIELDSPAN_GATEWAY}
            -DOUTPUT=${configuration} -DFOLDER=${CMAKE_BINARY_DIR}/plant
            -P ${CMAKE_CURRENT_SOURCE_DIR}/link_plant.cmake
    BYPRODUCTS ${configuration}
    WORKING_DIRECTORY ${FIELDSPAN_DIR}
    USES_TERMINAL
  )
endif()
generate_inc_file_for_target(app ${configuration}
  ${ZEPHYR_BINARY_DIR}/include/generated/fieldspan_configuration.inc)

rust_cargo_application()
add_dependencies(librustapp fieldspan_configuration)
add_dependencies(clippy fieldspan_configuration)
