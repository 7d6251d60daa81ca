/* The slcan line format: a letter, the ID in hex, one DLC digit, the data in hex, CR. */

#pragma once

#include <zephyr/drivers/can.h>

#define SLCAN_TIME_STAMP_DIGITS 4
#define SLCAN_LINE_SIZE         (1 + 8 + 1 + 2 * CAN_MAX_DLEN + SLCAN_TIME_STAMP_DIGITS + 1)

/* Writes the line with its CR, and returns its length. */
size_t slcan_encode(const struct can_frame *frame, char line[SLCAN_LINE_SIZE]);

/* Takes a line without its CR. Returns false unless it is a well-formed frame. */
bool slcan_decode(const char *line, size_t len, struct can_frame *frame);
