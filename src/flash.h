/* The core's flash areas, as partitions of Zephyr's flash map. */

#pragma once

#include <fieldspan.h>

extern const struct fieldspan_board fieldspan_board;

/* The gateway's `flash` callback. */
void fieldspan_flash_request(void *context, const struct fieldspan_flash_request *request);
const uint8_t *fieldspan_flash_address(void *context, fieldspan_area bank);

/* Erases the sector at the end of the update area, where MCUboot keeps its notes. */
int fieldspan_flash_erase_trailer(void);
