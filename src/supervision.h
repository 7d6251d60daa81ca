/* The slow round: controller and link states, LEDs, and a watchdog for each work queue. */

#pragma once

void fieldspan_supervision_start(void);
