/* Decodes each line of its input, and prints it encoded again, or an empty one if it is refused. */

#include "line.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

int main(void)
{
	char *read = NULL, encoded[SLCAN_LINE_SIZE];
	size_t room = 0;

	for (ssize_t len; (len = getdelim(&read, &room, '\r', stdin) - 1) >= 0;) {
		/* With nothing after it, the sanitizer sees a read beyond its end. */
		char *line = memcpy(malloc(len), read, len);
		struct can_frame frame;

		if (slcan_decode(line, len, &frame)) {
			fwrite(encoded, 1, slcan_encode(&frame, encoded), stdout);
		} else {
			putchar('\r');
		}
		free(line);
	}
	free(read);
	return 0;
}
