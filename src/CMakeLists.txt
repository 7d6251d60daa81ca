target_include_directories(app PRIVATE ${FIELDSPAN_DIR}/include)

target_sources(app PRIVATE built_in.c chores.c cycle.c fatal.c main.c ports.c)
target_sources_ifdef(CONFIG_FIELDSPAN_CAN app PRIVATE can_port.c)
target_sources_ifdef(CONFIG_FIELDSPAN_ETHERNET app PRIVATE ethernet_port.c)
target_sources_ifdef(CONFIG_FIELDSPAN_SLCAN app PRIVATE slcan/driver.c slcan/line.c)
