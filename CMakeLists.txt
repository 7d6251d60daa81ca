cmake_minimum_required(VERSION 3.20.0)

# The application is its own first user as a module: see zephyr/CMakeLists.txt.
list(APPEND EXTRA_ZEPHYR_MODULES ${CMAKE_CURRENT_SOURCE_DIR})
find_package(Zephyr REQUIRED HINTS $ENV{ZEPHYR_BASE})
project(fieldspan)

fieldspan_application()
