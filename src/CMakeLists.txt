target_include_directories(app PRIVATE ${FIELDSPAN_DIR}/include)

target_sources(app PRIVATE background.c built_in.c cycle.c fatal.c panel.c ports.c restart.c
               supervision.c)
if(CONFIG_FIELDSPAN_REPLAY)
  target_sources(app PRIVATE replay.c)
else()
  target_sources(app PRIVATE main.c)
endif()
target_sources_ifdef(CONFIG_FIELDSPAN_CAN app PRIVATE can_port.c)
target_sources_ifdef(CONFIG_FIELDSPAN_ETHERNET app PRIVATE ethernet_port.c)
target_sources_ifdef(CONFIG_FIELDSPAN_IP app PRIVATE ip_port.c)
target_sources_ifdef(CONFIG_FIELDSPAN_SLCAN app PRIVATE slcan/driver.c slcan/line.c)
target_sources_ifdef(CONFIG_FIELDSPAN_STORAGE app PRIVATE flash.c)
target_sources_ifdef(CONFIG_SHELL app PRIVATE shell.c)
target_sources_ifdef(CONFIG_FIELDSPAN_ASCII app PRIVATE shell_ascii.c)

if(CONFIG_BOARD_NATIVE_SIM)
  target_sources(app PRIVATE native_sim/pace.c native_sim/stop.c)
  target_sources(native_simulator INTERFACE ${CMAKE_CURRENT_SOURCE_DIR}/native_sim/pace_host.c
                 ${CMAKE_CURRENT_SOURCE_DIR}/native_sim/stop_host.c)
endif()
