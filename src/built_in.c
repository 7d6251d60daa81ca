#include "built_in.h"

#include <zephyr/toolchain.h>

#ifdef CONFIG_FIELDSPAN_EMULATED

/* `fieldspan run --firmware` finds this by its mark, and fills in a copy of the image. */
static const volatile struct {
	char mark[24];
	char ports[8];
	uint32_t room;
	uint8_t bytes[CONFIG_FIELDSPAN_CONFIGURATION_BYTES];
} slot Z_GENERIC_SECTION(.rodata.fieldspan_slot) = {
	.mark = "Fieldspan config slot 1",
	.ports = FIELDSPAN_BOARD_PORTS,
	.room = sizeof(slot.bytes),
	.bytes = {
#include <fieldspan_configuration.inc>
	},
};

const uint8_t *fieldspan_built_in(size_t *len)
{
	*len = slot.bytes[0] == 0 ? 0 : slot.room;
	return (const uint8_t *)slot.bytes;
}

#else

static const uint8_t bytes[] = {
#include <fieldspan_configuration.inc>
};

const uint8_t *fieldspan_built_in(size_t *len)
{
	*len = sizeof(bytes);
	return bytes;
}

#endif
