/* The configuration that is part of the image. */

#pragma once

#include <stddef.h>
#include <stdint.h>

/* Its length is 0 if there is none. */
const uint8_t *fieldspan_built_in(size_t *len);
