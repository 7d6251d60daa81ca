/* The LEDs and the node ID switches beside each connector. */

#pragma once

#include "ports.h"

/* Sets the pins up, and returns the node ID on the switches: 0 if there are none. */
uint8_t fieldspan_panel_open(const struct fieldspan_open_port *port);

/* Takes `FIELDSPAN_LED_` bits. */
void fieldspan_panel_show(const struct fieldspan_open_port *port, uint8_t leds);
