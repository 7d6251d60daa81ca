//! The loop that gives the gateway its frames and its time on Linux.

use std::time::{self, Duration};

use fieldspan_canopen::CanFrame;
use fieldspan_gateway::{Event, Gateway, Io};
use fieldspan_od::Instant;
use miette::IntoDiagnostic;

use super::Port;
use crate::link::{Frame, Link, Waiter, Wake};
use crate::log::log;

/// Runs the gateway until SIGINT or SIGTERM.
pub fn run(name: &str, gateway: &mut Gateway, ports: &[Port]) -> miette::Result<()> {
    let waiter = Waiter::new().into_diagnostic()?;
    let links = ports.iter().map(Port::open).collect::<Result<_, _>>()?;
    let mut host = Host { ports, links };
    for (number, port) in ports.iter().enumerate() {
        log(&port.name, format!("node {} on {}", port.node, port.link));
        // Locally administered, for a link with no address of its own.
        gateway.set_mac(number, [0x02, b'F', b'S', 0, port.network, port.node]);
        host.update_mac(gateway, number);
    }
    let clock = Clock(time::Instant::now());
    gateway.start(clock.now(), &mut host);
    log(name, "running; Ctrl-C stops it");
    loop {
        let watches = host.links.iter().map(Link::watch);
        let deadline = clock.on_host(gateway.next_deadline());
        if waiter.wait(watches, deadline).into_diagnostic()? == Wake::Stop {
            log(name, "stopped");
            return Ok(());
        }
        // Frames first: after a late wake-up, a heartbeat that is waiting must beat its timeout.
        let now = clock.now();
        for port in 0..ports.len() {
            host.serve(gateway, now, port);
        }
        gateway.poll(now, &mut host);
    }
}

struct Clock(time::Instant);

impl Clock {
    fn now(&self) -> Instant {
        Instant::from_micros(self.0.elapsed().as_micros() as u64)
    }

    fn on_host(&self, instant: Instant) -> Option<time::Instant> {
        if instant == Instant::NEVER {
            return None;
        }
        self.0
            .checked_add(Duration::from_micros(instant.as_micros()))
    }
}

struct Host<'a> {
    ports: &'a [Port],
    links: Vec<Link>,
}

impl Host<'_> {
    fn serve(&mut self, gateway: &mut Gateway, now: Instant, port: usize) {
        let frames = self.links[port].poll();
        self.update_mac(gateway, port);
        if self.links[port].take_retry() {
            gateway.can_ready(now, port, self);
        }
        for frame in frames {
            match frame {
                Frame::Can(frame) => gateway.receive_can(now, port, &frame, self),
                Frame::Ethernet(frame) => gateway.receive_ethernet(now, port, &frame, self),
            }
        }
    }

    /// An interface that was removed may come back with another address.
    fn update_mac(&self, gateway: &mut Gateway, port: usize) {
        if let Some(mac) = self.links[port].mac() {
            gateway.set_mac(port, mac);
        }
    }
}

impl Io for Host<'_> {
    fn send_can(&mut self, port: usize, frame: &CanFrame) -> bool {
        self.links[port].send_can(frame)
    }

    fn send_ethernet(&mut self, port: usize, frame: &[u8]) {
        self.links[port].send_ethernet(frame);
    }

    fn notify(&mut self, port: usize, event: Event) {
        let severity = if event.is_fault() { "fault: " } else { "" };
        log(&self.ports[port].name, format!("{severity}{event}"));
    }
}
