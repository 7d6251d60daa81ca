/*
 * The C API of the Fieldspan gateway core. cbindgen writes this file from rust/ffi:
 *     FIELDSPAN_WRITE_HEADER=1 cargo test -p fieldspan-ffi
 *
 * Pointers are never null. Calls on the gateway come from one thread at a time, and never from
 * inside one of its callbacks. Times are microseconds on a monotonic clock.
 */

#ifndef FIELDSPAN_H
#define FIELDSPAN_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

// The ID has 29 bits.
#define FIELDSPAN_CAN_EXTENDED 1

#define FIELDSPAN_CAN_REMOTE 2

#define FIELDSPAN_CAN_FD 4

#define FIELDSPAN_CAN_BIT_RATE_SWITCH 8

// The deadline of a gateway that waits for nothing.
#define FIELDSPAN_NEVER UINT64_MAX

enum fieldspan_protocol
#if defined(__cplusplus) || __STDC_VERSION__ >= 202311L
  : uint8_t
#endif // defined(__cplusplus) || __STDC_VERSION__ >= 202311L
 {
  FIELDSPAN_PROTOCOL_CANOPEN,
  FIELDSPAN_PROTOCOL_CANOPEN_FD,
  FIELDSPAN_PROTOCOL_POWERLINK,
};
#ifndef __cplusplus
#if __STDC_VERSION__ >= 202311L
typedef enum fieldspan_protocol fieldspan_protocol;
#else
typedef uint8_t fieldspan_protocol;
#endif // __STDC_VERSION__ >= 202311L
#endif // __cplusplus

// The gateway.
struct fieldspan;

// Something worth a line in a log. It may be copied, kept, and read from any thread.
struct fieldspan_event {
  uint64_t opaque[6];
};

// A classic or FD frame.
struct fieldspan_can_frame {
  uint32_t id;
  // The length in bytes, not the DLC.
  uint8_t len;
  // Any of the `FIELDSPAN_CAN_` flags.
  uint8_t flags;
  uint8_t data[64];
};

// What the shell does for the gateway. None of them may block; one that is null does nothing.
struct fieldspan_callbacks {
  // The first argument of each callback.
  void *context;
  // Hands a frame to a CAN controller, which must send its frames in order. After false the
  // gateway waits for `fieldspan_can_ready`.
  bool (*send_can)(void *context, size_t port, const struct fieldspan_can_frame *frame);
  // Sends a whole Ethernet frame, padded, without its FCS.
  void (*send_ethernet)(void *context, size_t port, const uint8_t *frame, size_t len);
  void (*notify)(void *context, size_t port, const struct fieldspan_event *event);
};

struct fieldspan_port {
  // The network's name, cut to fit.
  char name[24];
  fieldspan_protocol protocol;
  uint8_t network;
  uint8_t node;
  // Bit/s; 0 on POWERLINK.
  uint32_t bitrate;
  // Bit/s in the data phase of CAN FD, else 0.
  uint32_t data_bitrate;
};

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

bool fieldspan_event_is_fault(const struct fieldspan_event *event);

// Puts an event into words, cut to fit.
//
// # Safety
// `text` has room for `size` bytes.
void fieldspan_event_text(const struct fieldspan_event *event, char *text, size_t size);

// Returns the program's one gateway, which has no ports yet. Later calls return null.
struct fieldspan *fieldspan_init(const struct fieldspan_callbacks *callbacks);

// Takes a copy of a `GATEWAY.cfg`. If it is refused, returns false and says why in `reason`.
//
// # Safety
// `configuration` points to `len` bytes, and `reason` has room for `size`.
bool fieldspan_load(struct fieldspan *gateway,
                    const uint8_t *configuration,
                    size_t len,
                    char *reason,
                    size_t size);

// Powers every port on.
void fieldspan_start(struct fieldspan *gateway, uint64_t now);

void fieldspan_receive_can(struct fieldspan *gateway,
                           uint64_t now,
                           size_t port,
                           const struct fieldspan_can_frame *frame);

// Takes a whole Ethernet frame without its FCS.
//
// # Safety
// `frame` points to `len` bytes.
void fieldspan_receive_ethernet(struct fieldspan *gateway,
                                uint64_t now,
                                size_t port,
                                const uint8_t *frame,
                                size_t len);

// The controller that refused a frame can take frames again.
void fieldspan_can_ready(struct fieldspan *gateway, uint64_t now, size_t port);

// Acts on every deadline up to `now`.
void fieldspan_poll(struct fieldspan *gateway, uint64_t now);

// When `fieldspan_poll` is due. Any other call may move it.
uint64_t fieldspan_next_deadline(const struct fieldspan *gateway);

// Reads a number from a port's dictionary as a client would. Returns 0 or an abort code.
uint32_t fieldspan_read(const struct fieldspan *gateway,
                        size_t port,
                        uint16_t index,
                        uint8_t sub,
                        uint64_t *value);

// Writes a number to a port's dictionary as a client would. Returns 0 or an abort code.
uint32_t fieldspan_write(struct fieldspan *gateway,
                         uint64_t now,
                         size_t port,
                         uint16_t index,
                         uint8_t sub,
                         uint64_t value);

// Puts an abort code into words, cut to fit.
//
// # Safety
// `text` has room for `size` bytes.
void fieldspan_abort_text(uint32_t code, char *text, size_t size);

// Describes a port. They count from 0 in the order of the configuration; false beyond the last.
bool fieldspan_get_port(const struct fieldspan *gateway, size_t port, struct fieldspan_port *out);

// Gives an Ethernet port its address, before `fieldspan_start`.
//
// # Safety
// `mac` points to six bytes.
void fieldspan_set_mac(struct fieldspan *gateway, size_t port, const uint8_t *mac);

// Finds a port's number among a board's connectors of its kind. `board` has a letter for each
// connector: `c` for classic CAN, `f` for CAN FD, `e` for Ethernet. If the board has none for this
// port, returns false and says so in `reason`.
//
// # Safety
// `board` ends with a NUL, and `reason` has room for `size` bytes.
bool fieldspan_get_connector(const struct fieldspan *gateway,
                             size_t port,
                             const char *board,
                             size_t *connector,
                             char *reason,
                             size_t size);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* FIELDSPAN_H */
