/* How a Zephyr application's own code reaches the gateway. One work queue owns it, so it needs no
 * lock, and the calls of fieldspan.h may be made on that queue alone.
 */

#pragma once

#include <fieldspan.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef void (*fieldspan_action)(struct fieldspan *gateway, uint64_t now, void *argument);

/* From any other thread: runs `action` between two steps of the gateway, and waits for it. The
 * action must not block.
 */
void fieldspan_call(fieldspan_action action, void *argument);

/* An application may define this. It runs after each batch of frames and each deadline, and at least
 * every 50 ms. It must not block.
 */
void fieldspan_after_step(struct fieldspan *gateway, uint64_t now);

#ifdef __cplusplus
}
#endif
