# Writes the configuration of PLANT's gateway GATEWAY to OUTPUT, and the other generated files to FOLDER.

if(PLANT MATCHES "\\.cfg$")
  set(found ${PLANT})
else()
  file(REMOVE_RECURSE ${FOLDER})
  execute_process(COMMAND cargo run --quiet --locked --package fieldspan -- build ${PLANT} -o ${FOLDER}
                          --no-write-lock
                  COMMAND_ERROR_IS_FATAL ANY)
  if(GATEWAY STREQUAL "")
    set(GATEWAY "*")
  endif()
  file(GLOB found ${FOLDER}/${GATEWAY}.cfg)
  list(LENGTH found count)
  if(NOT count EQUAL 1)
    message(FATAL_ERROR "Set CONFIG_FIELDSPAN_GATEWAY to the name of a gateway in ${PLANT}.")
  endif()
endif()
configure_file(${found} ${OUTPUT} COPYONLY)
