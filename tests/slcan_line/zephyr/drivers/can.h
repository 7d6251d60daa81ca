/* The little of Zephyr that src/slcan/line.c needs, so that it builds on a host. */

#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { CAN_FRAME_IDE = 1, CAN_FRAME_RTR = 2, CAN_FRAME_FDF = 4, CAN_FRAME_BRS = 8 };

#define CAN_STD_ID_MASK 0x7FFu
#define CAN_EXT_ID_MASK 0x1FFFFFFFu

#define ARRAY_FOR_EACH_PTR(items, it)                                                              \
	for (__typeof__(&items[0]) it = items; it < (&items)[1]; it++)

struct can_frame {
	uint32_t id;
	uint8_t dlc, flags, data[CAN_MAX_DLEN];
};

static inline uint8_t can_dlc_to_bytes(uint8_t dlc)
{
	return dlc <= 8 ? dlc : dlc <= 12 ? 4 * (dlc - 6) : 16 * (dlc - 11);
}

static inline int char2hex(char digit, uint8_t *value)
{
	*value = digit <= '9' ? digit - '0' : (digit | ' ') - 'a' + 10;
	return 0;
}
