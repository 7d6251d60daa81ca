#[path = "../../canopen/examples/canopen_device/device.rs"]
mod device;

use core::hint::black_box;
use core::mem::MaybeUninit;

use fieldspan_canopen::{CanFrame, Event};
use fieldspan_od::Instant;

pub type Device = device::Device<Opaque>;
pub struct Opaque;

pub fn run(place: &mut MaybeUninit<Device>) {
    let device = place.write(Device::new(Opaque));
    if device.start(black_box(1)).is_ok() {
        loop {
            black_box(device.step(black_box(None)));
        }
    }
}

impl device::Board for Opaque {
    fn now(&self) -> Instant {
        black_box(Instant::ZERO)
    }

    fn transmit(&mut self, frame: &CanFrame) -> bool {
        black_box((frame, true)).1
    }

    fn inputs(&self) -> u8 {
        black_box(0)
    }

    fn set_outputs(&mut self, outputs: u8) {
        black_box(outputs);
    }

    fn log(&mut self, event: Event) {
        black_box(event);
    }
}
