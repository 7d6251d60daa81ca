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

#define FIELDSPAN_NMT_START 1

#define FIELDSPAN_NMT_STOP 2

#define FIELDSPAN_NMT_ENTER_PRE_OPERATIONAL 128

#define FIELDSPAN_NMT_RESET_NODE 129

#define FIELDSPAN_NMT_RESET_COMMUNICATION 130

// Room for the longest answer and its NUL.
#define FIELDSPAN_ASCII_ANSWER_SIZE 144

// The ID has 29 bits.
#define FIELDSPAN_CAN_EXTENDED 1

#define FIELDSPAN_CAN_REMOTE 2

#define FIELDSPAN_CAN_FD 4

#define FIELDSPAN_CAN_BIT_RATE_SWITCH 8

// The deadline of a gateway that waits for nothing.
#define FIELDSPAN_NEVER UINT64_MAX

// The LEDs change only at multiples of this many milliseconds.
#define FIELDSPAN_LED_TICK_MS 50

#define FIELDSPAN_LED_STATUS 1

#define FIELDSPAN_LED_ERROR 2

// The UDP port of SDO.
#define FIELDSPAN_SDO_PORT 3819

// The most that one request writes or reads.
#define FIELDSPAN_FLASH_CHUNK 256

enum fieldspan_operation
#if defined(__cplusplus) || __STDC_VERSION__ >= 202311L
  : uint8_t
#endif // defined(__cplusplus) || __STDC_VERSION__ >= 202311L
 {
  FIELDSPAN_OPERATION_ERASE,
  FIELDSPAN_OPERATION_WRITE,
  // A write that must be durable, as must all before it, by the time that it is reported.
  FIELDSPAN_OPERATION_COMMIT,
  FIELDSPAN_OPERATION_READ,
};
#ifndef __cplusplus
#if __STDC_VERSION__ >= 202311L
typedef enum fieldspan_operation fieldspan_operation;
#else
typedef uint8_t fieldspan_operation;
#endif // __STDC_VERSION__ >= 202311L
#endif // __cplusplus

enum fieldspan_area
#if defined(__cplusplus) || __STDC_VERSION__ >= 202311L
  : uint8_t
#endif // defined(__cplusplus) || __STDC_VERSION__ >= 202311L
 {
  FIELDSPAN_AREA_BANK_A,
  FIELDSPAN_AREA_BANK_B,
  FIELDSPAN_AREA_UPDATE,
  FIELDSPAN_AREA_PROGRAMS,
  FIELDSPAN_AREA_RUNNING,
};
#ifndef __cplusplus
#if __STDC_VERSION__ >= 202311L
typedef enum fieldspan_area fieldspan_area;
#else
typedef uint8_t fieldspan_area;
#endif // __STDC_VERSION__ >= 202311L
#endif // __cplusplus

// The error state of a CAN controller.
enum fieldspan_bus
#if defined(__cplusplus) || __STDC_VERSION__ >= 202311L
  : uint8_t
#endif // defined(__cplusplus) || __STDC_VERSION__ >= 202311L
 {
  FIELDSPAN_BUS_ACTIVE,
  FIELDSPAN_BUS_WARNING,
  FIELDSPAN_BUS_PASSIVE,
  FIELDSPAN_BUS_OFF,
};
#ifndef __cplusplus
#if __STDC_VERSION__ >= 202311L
typedef enum fieldspan_bus fieldspan_bus;
#else
typedef uint8_t fieldspan_bus;
#endif // __STDC_VERSION__ >= 202311L
#endif // __cplusplus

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

// An entry of a node.
struct fieldspan_entry {
  size_t port;
  // 0, or the port's own ID, for the gateway itself.
  uint8_t node;
  uint16_t index;
  uint8_t sub;
};

// What a port knows of a node on its network. Only `is_good` applies to POWERLINK.
struct fieldspan_node {
  // Its process data can be trusted.
  bool is_good;
  // As in its heartbeat; 0 if it is lost or not supervised.
  uint8_t state;
  bool is_managed;
  // As in 2402h.
  uint8_t boot_step;
  // CiA 302's letter, or 0. The rest says which entry has failed, and how.
  uint8_t boot_status;
  uint8_t sub;
  uint16_t index;
  uint32_t expected;
  uint32_t actual;
  uint32_t abort;
};

struct fieldspan_emergency {
  uint8_t port;
  uint8_t node;
  // 0 says that an error has gone.
  uint16_t code;
  uint8_t error_register;
  uint8_t info[5];
};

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

struct fieldspan_flash_request {
  fieldspan_operation operation;
  fieldspan_area area;
  uint32_t offset;
  size_t len;
  // The bytes of a write, which last until the callback returns.
  const uint8_t *data;
};

// The other end of a datagram.
struct fieldspan_peer {
  uint8_t ip[4];
  uint16_t port;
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
  // Starts a request without waiting for it. `fieldspan_flash_done` follows later. Only a shell
  // that has called `fieldspan_boot` is asked, and for one thing at a time.
  void (*flash)(void *context, const struct fieldspan_flash_request *request);
  // Reboots soon; with new firmware in the update area, after marking it for a trial.
  void (*restart)(void *context, bool has_new_firmware);
  // Sends the oldest frame of the IP stack, or drops it if it has more than `longest` bytes.
  void (*send_waiting)(void *context, size_t port, size_t longest);
  // Hands the IP stack a datagram from `FIELDSPAN_SDO_PORT`.
  void (*send_datagram)(void *context,
                        size_t port,
                        const struct fieldspan_peer *to,
                        const uint8_t *payload,
                        size_t len);
  // Where a bank can be read as memory at any time, so that a configuration there needs no copy in
  // RAM. It is asked anew after each write, and returns null for both banks or for neither.
  const uint8_t *(*bank_address)(void *context, fieldspan_area bank);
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

// The shape of an area, in bytes.
struct fieldspan_geometry {
  uint32_t size;
  // What one request erases. Where sectors differ, the largest.
  uint32_t sector;
  // Writes are aligned to this, and a multiple of it.
  uint16_t block;
  // What an erased byte reads as.
  uint8_t erased;
};

// The board at start-up, when waiting for its flash does no harm.
struct fieldspan_board {
  // The first argument of each callback.
  void *context;
  // As for `fieldspan_get_connector`. A stored configuration that needs more is refused.
  const char *connectors;
  // Returns false if there is no such area.
  bool (*geometry)(void *context, fieldspan_area area, struct fieldspan_geometry *out);
  bool (*read)(void *context, fieldspan_area area, uint32_t offset, uint8_t *into, size_t len);
};

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

// Copies from the image that a port has received. No PDO in it is torn.
//
// # Safety
// `into` has room for `len` bytes.
uint32_t fieldspan_read_outputs(const struct fieldspan *gateway,
                                size_t port,
                                size_t offset,
                                uint8_t *into,
                                size_t len);

// Copies from the image that a port sends.
//
// # Safety
// `into` has room for `len` bytes.
uint32_t fieldspan_read_inputs(const struct fieldspan *gateway,
                               size_t port,
                               size_t offset,
                               uint8_t *into,
                               size_t len);

// Changes the image that a port sends. A PDO leaves with all of its new bytes at once.
//
// # Safety
// `bytes` points to `len` bytes.
uint32_t fieldspan_write_inputs(struct fieldspan *gateway,
                                uint64_t now,
                                size_t port,
                                size_t offset,
                                const uint8_t *bytes,
                                size_t len);

// Starts to read an entry. `fieldspan_take_data` yields its bytes.
uint32_t fieldspan_request_read(struct fieldspan *gateway, const struct fieldspan_entry *entry);

// Starts to write `len` bytes, which `fieldspan_give_data` supplies. `data_type` is the type's index
// for an FD node, or 0.
uint32_t fieldspan_request_write(struct fieldspan *gateway,
                                 const struct fieldspan_entry *entry,
                                 uint32_t len,
                                 uint8_t data_type);

// Takes as much of a write's data as there is room for, at first 64 bytes, and returns how much.
//
// # Safety
// `bytes` points to `len` bytes.
size_t fieldspan_give_data(struct fieldspan *gateway, const uint8_t *bytes, size_t len);

// Hands out what has come of a read's data, and returns how much that was.
//
// # Safety
// `into` points to `len` bytes.
size_t fieldspan_take_data(struct fieldspan *gateway, uint8_t *into, size_t len);

// Whether the last command has ended. If so, `abort` is 0 or says why it failed.
bool fieldspan_confirmation(const struct fieldspan *gateway, uint32_t *abort);

// Aborts the command, if one is under way. Its confirmation follows.
void fieldspan_cancel_command(struct fieldspan *gateway);

// How long a CANopen node may take for each answer. 0 means 1000 ms.
void fieldspan_set_command_timeout(struct fieldspan *gateway, uint32_t millis);

// Gives a `FIELDSPAN_NMT_` command to a CANopen port itself, or as its network's manager to another
// node, or with node 0 to all others.
uint32_t fieldspan_command_node(struct fieldspan *gateway,
                                uint64_t now,
                                size_t port,
                                uint8_t node,
                                uint8_t command);

void fieldspan_get_node(const struct fieldspan *gateway,
                        size_t port,
                        uint8_t node,
                        struct fieldspan_node *out);

// Takes the oldest of the last eight emergencies from other nodes; false if there is none. The
// error counts are in object 2700h.
bool fieldspan_take_emergency(struct fieldspan *gateway, struct fieldspan_emergency *out);

// Whether the stored configuration could not run, so that all outputs are off.
bool fieldspan_is_in_safe_mode(const struct fieldspan *gateway);

// Starts on a request such as `[1] 5 r 0x1018 1 u32`. Returns false for an empty line or a comment,
// which gets no answer. A transfer that has not been answered yet is cancelled.
//
// # Safety
// `line` ends with a NUL.
bool fieldspan_ascii_submit(struct fieldspan *gateway, uint64_t now, const char *line);

// Writes the answer, without a line end, or returns false while there is none. Call it every few
// milliseconds until then. Both calls may move the gateway's deadline.
//
// # Safety
// `answer` has room for `size` bytes.
bool fieldspan_ascii_answer(struct fieldspan *gateway, char *answer, size_t size);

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

// As `fieldspan_load`, without a copy in RAM.
//
// # Safety
// `configuration` points to `len` bytes that never change, and `reason` has room for `size`.
bool fieldspan_load_in_place(struct fieldspan *gateway,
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

// Begins an orderly end: every target gets its value on loss, and keeps it until the next load. Go on
// driving the gateway until `fieldspan_is_shut_down`.
void fieldspan_shut_down(struct fieldspan *gateway,
                         uint64_t now);

// Whether the values on loss have gone out, or a bus has not taken them in time.
bool fieldspan_is_shut_down(const struct fieldspan *gateway);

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

// Saves a port's writable entries at the indices `first` to `last`, as 1010h would. The flash follows.
// Returns 0 or an abort code.
uint32_t fieldspan_save(struct fieldspan *gateway,
                        size_t port,
                        uint16_t first,
                        uint16_t last);

// Puts an abort code into words, cut to fit.
//
// # Safety
// `text` has room for `size` bytes.
void fieldspan_abort_text(uint32_t code, char *text, size_t size);

// Gives every port the board's identity (1018h), after loading and before `fieldspan_start`. A zero
// leaves the configuration's value.
void fieldspan_set_identity(struct fieldspan *gateway,
                            uint32_t vendor,
                            uint32_t product,
                            uint32_t revision,
                            uint32_t serial);

// Gives a port a node ID from switches, after loading and before `fieldspan_start`. If it is refused,
// the ID stays, and `reason` says why.
//
// # Safety
// `reason` has room for `size` bytes.
bool fieldspan_set_node(struct fieldspan *gateway,
                        size_t port,
                        uint8_t node,
                        char *reason,
                        size_t size);

// Tells a CAN port its controller's state. For bus-off, returns when to start the recovery; else
// `FIELDSPAN_NEVER`.
uint64_t fieldspan_set_bus_state(struct fieldspan *gateway,
                                 uint64_t now,
                                 size_t port,
                                 fieldspan_bus state);

// Tells an Ethernet port whether its PHY has a link.
void fieldspan_set_link(struct fieldspan *gateway, uint64_t now, size_t port, bool is_up);

// The `FIELDSPAN_LED_` bits of a port's LEDs that are lit now.
uint8_t fieldspan_get_leds(const struct fieldspan *gateway, uint64_t now, size_t port);

// Says that the shell has an IP stack on this port, before `fieldspan_start`.
void fieldspan_enable_ip(struct fieldspan *gateway, size_t port);

// The shell holds `count` frames of its IP stack. `send_waiting` calls them off one by one.
void fieldspan_set_waiting_frames(struct fieldspan *gateway,
                                  uint64_t now,
                                  size_t port,
                                  uint8_t count);

// Takes the payload of a datagram that has come to `FIELDSPAN_SDO_PORT`.
//
// # Safety
// `payload` points to `len` bytes.
void fieldspan_receive_datagram(struct fieldspan *gateway,
                                uint64_t now,
                                size_t port,
                                const struct fieldspan_peer *from,
                                const uint8_t *payload,
                                size_t len);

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

// As `fieldspan_load_in_place`, for a gateway with flash: what is stored there takes the place of
// `built_in`. It fails only if `built_in` is needed and does not load.
//
// # Safety
// `built_in` points to `len` bytes that never change, `board->connectors` ends with a NUL, and
// `reason` has room for `size` bytes.
bool fieldspan_boot(struct fieldspan *gateway,
                    const uint8_t *built_in,
                    size_t len,
                    const struct fieldspan_board *board,
                    char *reason,
                    size_t size);

// The last flash request has ended. A read comes with its bytes; otherwise `len` is 0.
//
// # Safety
// `bytes` points to `len` bytes.
void fieldspan_flash_done(struct fieldspan *gateway,
                          uint64_t now,
                          bool has_worked,
                          const uint8_t *bytes,
                          size_t len);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* FIELDSPAN_H */
