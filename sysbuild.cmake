# MCUboot's example keys are public, so an image signed with one is as good as unsigned.
string(CONFIGURE "${SB_CONFIG_BOOT_SIGNATURE_KEY_FILE}" key)
cmake_path(IS_PREFIX ZEPHYR_MCUBOOT_MODULE_DIR "${key}" NORMALIZE is_example)
if(SB_CONFIG_BOOTLOADER_MCUBOOT AND (is_example OR SB_CONFIG_BOOT_SIGNATURE_TYPE_NONE))
  message(FATAL_ERROR "Give your own signing key as SB_CONFIG_BOOT_SIGNATURE_KEY_FILE: "
                      "see docs/firmware.md.")
endif()

# The boot loader must see the same partitions as the gateway.
string(REPLACE "/" "_" board "${BOARD}${BOARD_QUALIFIERS}")
foreach(name ${board} ${BOARD})
  if(EXISTS ${APP_DIR}/boards/${name}-partitions.dtsi)
    set(mcuboot_EXTRA_DTC_OVERLAY_FILE ${APP_DIR}/boards/${name}-partitions.dtsi CACHE INTERNAL "")
  endif()
endforeach()
