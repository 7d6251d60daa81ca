//! Control logic beside the gateway core: it limits a speed, and stops at an emergency.
//!
//! The bus is standard input and output, a frame such as `20A#C409` on each line:
//!
//!     fieldspan build examples/application/plant.toml -o out
//!     cargo run -p fieldspan-gateway --example limiter out/gw.cfg

use std::error::Error;
use std::sync::Mutex;

use fieldspan_canopen::CanFrame;
use fieldspan_gateway::application::Target;
use fieldspan_gateway::{Event, Gateway, Io};
use fieldspan_od::{Abort, Address, Instant};

const PORT: usize = 0;
const PLC: u8 = 1;
const LIMIT: u64 = 1000;
/// From the `variables` of map.json.
const WANTED: Address = Address::new(0xA580, 2);
const SPEED: Address = Address::new(0xA100, 1);

/// Too large for a stack.
static GATEWAY: Mutex<Gateway> = Mutex::new(Gateway::new());

#[derive(Default)]
struct Limiter {
    is_halted: bool,
    /// The node whose vendor ID is being read.
    asked: Option<u8>,
}

impl Limiter {
    fn run(&mut self, gateway: &mut Gateway, now: Instant, bus: &mut Bus) -> Result<(), Abort> {
        while let Some(report) = gateway.take_emergency() {
            self.is_halted = report.emergency.code != 0;
            let target = Target {
                port: PORT,
                node: report.node,
                address: Address::new(0x1018, 1),
            };
            if self.is_halted && gateway.request_read(target).is_ok() {
                self.asked = Some(report.node);
            }
        }
        if let (Some(node), Some(outcome)) = (self.asked, gateway.confirmation()) {
            let mut vendor = [0; 4];
            gateway.take_data(&mut vendor);
            match outcome {
                Ok(()) => println!(
                    "halted by node {node} of vendor {}",
                    u32::from_le_bytes(vendor)
                ),
                Err(_) => println!("halted by node {node}"),
            }
            self.asked = None;
        }
        let may_run = !self.is_halted && gateway.is_good(PORT, PLC);
        let speed = if may_run {
            gateway.read(PORT, WANTED)?.min(LIMIT)
        } else {
            0
        };
        gateway.set_variables(now, PORT, &[(SPEED, speed)], bus)
    }
}

struct Bus;

impl Io for Bus {
    fn send_can(&mut self, _: usize, frame: &CanFrame) -> bool {
        print!("{:03X}#", frame.id);
        frame.data[..frame.len.into()]
            .iter()
            .for_each(|byte| print!("{byte:02X}"));
        println!();
        true
    }

    fn send_ethernet(&mut self, _: usize, _: &[u8]) {}

    fn notify(&mut self, _: usize, event: Event) {
        eprintln!("{event}");
    }
}

fn parse(line: &str) -> Option<CanFrame> {
    let (id, data) = line.split_once('#')?;
    let byte = |at| u8::from_str_radix(data.get(at..at + 2)?, 16).ok();
    let data: Option<Vec<u8>> = (0..data.len()).step_by(2).map(byte).collect();
    Some(CanFrame::new(u32::from_str_radix(id, 16).ok()?, &data?))
}

fn main() -> Result<(), Box<dyn Error>> {
    let path = std::env::args().nth(1).ok_or("give the path of gw.cfg")?;
    let (mut gateway, mut limiter) = (GATEWAY.lock()?, Limiter::default());
    gateway.load(&std::fs::read(path)?)?;
    gateway.start(Instant::ZERO, &mut Bus);
    for (millis, line) in (1..).zip(std::io::stdin().lines()) {
        let now = Instant::from_millis(millis);
        gateway.receive_can(
            now,
            PORT,
            &parse(&line?).ok_or("expected ID#DATA in hex")?,
            &mut Bus,
        );
        gateway.poll(now, &mut Bus);
        limiter.run(&mut gateway, now, &mut Bus)?;
        gateway.poll(now, &mut Bus);
    }
    Ok(())
}
