#include "line.h"

#include <ctype.h>

/* A capital marks a 29-bit ID. */
static const struct {
	char letter;
	uint8_t flags;
} kinds[] = {
	{'t', 0},
	{'r', CAN_FRAME_RTR},
	{'d', CAN_FRAME_FDF},
	{'b', CAN_FRAME_FDF | CAN_FRAME_BRS},
};

static size_t id_digits(const struct can_frame *frame)
{
	return frame->flags & CAN_FRAME_IDE ? 8 : 3;
}

static size_t data_bytes(const struct can_frame *frame)
{
	return frame->flags & CAN_FRAME_RTR ? 0 : can_dlc_to_bytes(frame->dlc);
}

static char *put_hex(char *out, uint32_t value, size_t digits)
{
	while (digits-- > 0) {
		*out++ = "0123456789ABCDEF"[(value >> (4 * digits)) & 0xF];
	}
	return out;
}

/* The digits have been checked. */
static uint32_t take_hex(const char **in, size_t digits)
{
	uint32_t value = 0;
	uint8_t digit = 0;

	while (digits-- > 0) {
		(void)char2hex(*(*in)++, &digit);
		value = value << 4 | digit;
	}
	return value;
}

size_t slcan_encode(const struct can_frame *frame, char line[SLCAN_LINE_SIZE])
{
	char *out = line;
	char letter = kinds[0].letter;

	ARRAY_FOR_EACH_PTR(kinds, kind) {
		if (kind->flags == (frame->flags & ~CAN_FRAME_IDE)) {
			letter = kind->letter;
		}
	}
	*out++ = frame->flags & CAN_FRAME_IDE ? toupper(letter) : letter;
	out = put_hex(out, frame->id, id_digits(frame));
	out = put_hex(out, frame->dlc, 1);
	for (size_t i = 0; i < data_bytes(frame); i++) {
		out = put_hex(out, frame->data[i], 2);
	}
	*out++ = '\r';
	return out - line;
}

static bool take_kind(unsigned char letter, struct can_frame *frame)
{
	ARRAY_FOR_EACH_PTR(kinds, kind) {
		if (kind->letter == tolower(letter)) {
			frame->flags = kind->flags | (isupper(letter) ? CAN_FRAME_IDE : 0);
			return true;
		}
	}
	return false;
}

bool slcan_decode(const char *line, size_t len, struct can_frame *frame)
{
	const char *const end = line + len;

	*frame = (struct can_frame){0};
	if (len == 0 || !take_kind(*line++, frame) || len < 2 + id_digits(frame)) {
		return false;
	}
	for (const char *digit = line; digit < end; digit++) {
		if (!isxdigit((unsigned char)*digit)) {
			return false;
		}
	}
	frame->id = take_hex(&line, id_digits(frame));
	frame->dlc = take_hex(&line, 1);

	const size_t rest = end - line;
	const size_t expected = 2 * data_bytes(frame);

	if (frame->id > (frame->flags & CAN_FRAME_IDE ? CAN_EXT_ID_MASK : CAN_STD_ID_MASK) ||
	    can_dlc_to_bytes(frame->dlc) > (frame->flags & CAN_FRAME_FDF ? CAN_MAX_DLEN : 8) ||
	    (rest != expected && rest != expected + SLCAN_TIME_STAMP_DIGITS)) {
		return false;
	}
	for (size_t i = 0; i < data_bytes(frame); i++) {
		frame->data[i] = take_hex(&line, 2);
	}
	return true;
}
