//! The loop that gives the gateway its frames and its time on Linux.

use std::time::{self, Duration};

use fieldspan_canopen::CanFrame;
use fieldspan_gateway::storage::{Area, Flash, FlashFailed, FlashRequest, Geometry, Restart};
use fieldspan_gateway::{Event, Finding, Gateway, Io, PortSettings};
use fieldspan_od::Instant;
use fieldspan_plant::build::GatewayBuild;
use fieldspan_powerlink::{objects::CYCLE_LENGTH, sdo::udp};
use miette::{IntoDiagnostic, miette};

use super::Port;
use super::busy_poll::BusyPoll;
use super::ip::Ip;
use super::state::{self, State};
use crate::connection::{BATCH, Connection, Frame, LONGEST_FRAME, Medium, Waiter, Wake};
use crate::log::log;

/// Runs the gateway until SIGINT or SIGTERM, and then until its targets have their values on loss.
/// `attached` are the ports of its built-in configuration.
pub fn run(
    build: &GatewayBuild,
    gateway: &mut Gateway,
    attached: &[Port],
    state: State,
    busy_poll: BusyPoll,
) -> miette::Result<()> {
    let (name, waiter) = (&build.name, Waiter::new().into_diagnostic()?);
    let mut host = Host {
        name,
        attached,
        ports: Vec::new(),
        connections: Vec::new(),
        ip: Vec::new(),
        warn_on_store: !state.is_durable(),
        state,
        restart: None,
        busy_poll,
    };
    let clock = Clock(time::Instant::now());
    host.boot(gateway, &build.configuration)?;
    gateway.start(clock.now(), &mut host);
    log(name, "running; Ctrl-C stops it");
    loop {
        let watches = host
            .connections
            .iter()
            .map(Connection::watch)
            .chain([host.state.watch()]);
        let host_now = time::Instant::now();
        let busy_poll = host.busy_poll.begins(host_now);
        if busy_poll == Some(host_now) {
            // The program that sends the awaited frame may need this processor core.
            std::thread::yield_now();
        }
        let deadline = clock.on_host(gateway.next_deadline());
        let deadline = deadline.into_iter().chain(busy_poll).min();
        if waiter.wait(watches, deadline).into_diagnostic()? == Wake::Stop {
            waiter.take_stop().into_diagnostic()?;
            gateway.shut_down(clock.now());
        }
        // Frames before timers: after a late wake-up, a waiting heartbeat must not count as missed.
        let now = clock.now();
        for port in 0..host.ports.len() {
            host.serve_cycle(gateway, now, port);
        }
        for port in 0..host.ports.len() {
            host.serve(gateway, now, port);
        }
        if let Some(outcome) = host.state.poll() {
            let outcome = outcome.as_deref().map_err(|error| host.failed(error));
            gateway.flash_done(now, outcome, &mut host);
        }
        gateway.poll(now, &mut host);
        for port in 0..host.ports.len() {
            if let Some(count) = host.ip[port].take_new_count() {
                gateway.set_waiting_frames(now, port, count, &mut host);
            }
        }
        if gateway.is_shut_down() {
            log(name, "stopped");
            return Ok(());
        }
        if let Some(reason) = host.restart.take() {
            if reason == Restart::Firmware {
                log(
                    name,
                    "the new firmware is kept, but only a board can run it",
                );
                _ = host
                    .state
                    .swap_firmware()
                    .map_err(|error| host.failed(&error));
            }
            host.boot(gateway, &build.configuration)?;
            gateway.start(clock.now(), &mut host);
        }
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
    name: &'a str,
    attached: &'a [Port],
    /// Those of the configuration that runs, each with its connection.
    ports: Vec<Port>,
    connections: Vec<Connection>,
    /// Idle on a CAN port.
    ip: Vec<Ip>,
    state: State,
    /// There is no state folder, and the warning about that has not been given yet.
    warn_on_store: bool,
    restart: Option<Restart>,
    busy_poll: BusyPoll,
}

impl Host<'_> {
    /// Loads the stored or the built-in configuration. A connection that suits it stays open.
    fn boot(&mut self, gateway: &mut Gateway, built_in: &[u8]) -> miette::Result<()> {
        let name = self.name;
        let outcome = gateway.boot(built_in, self);
        outcome.map_err(|error| miette!("gateway `{name}` refuses its configuration: {error}"))?;
        let mut open: Vec<_> = self
            .ports
            .drain(..)
            .zip(self.connections.drain(..))
            .collect();
        self.ip.clear();
        for number in 0..gateway.port_count() {
            let port = gateway
                .port(number)
                .and_then(|settings| self.port_for(&settings));
            let port = port.ok_or_else(|| miette!("port {number} is not attached"))?;
            let earlier = open.iter().position(|(other, _)| other.name == port.name);
            let kept = earlier
                .map(|position| open.swap_remove(position))
                .filter(|(other, _)| other.medium == port.medium);
            self.connections
                .push(kept.map_or_else(|| port.open(), |(_, connection)| Ok(connection))?);
            log(
                &port.name,
                format!("node {} on {}", port.node, port.connection),
            );
            gateway.set_mac(number, port.own_mac());
            gateway.enable_ip(number);
            self.connections[number].accept_all_protocols();
            self.ip.push(Ip::new(port.node, port.own_mac()));
            self.update_mac(gateway, number);
            self.ports.push(port);
        }
        Ok(())
    }

    fn port_for(&self, settings: &PortSettings<'_>) -> Option<Port> {
        let attached = self
            .attached
            .iter()
            .find(|port| port.name == settings.name)?;
        let is_can = matches!(attached.medium, Medium::Can { .. });
        (is_can == settings.protocol.is_can()).then(|| Port::new(settings, &attached.connection))
    }

    fn failed(&self, error: &std::io::Error) -> FlashFailed {
        log(self.name, format!("fault: cannot keep the state: {error}"));
        FlashFailed
    }

    /// Handles each Ethernet frame as soon as it is read, so that a PReq is answered first.
    fn serve_cycle(&mut self, gateway: &mut Gateway, now: Instant, port: usize) {
        let mut buffer = [0; LONGEST_FRAME];
        for _ in 0..BATCH {
            let Some(frame) = self.connections[port].next_ethernet(&mut buffer) else {
                return;
            };
            if !frame.is_empty() {
                self.take_ethernet(gateway, now, port, frame);
            }
        }
    }

    fn take_ethernet(&mut self, gateway: &mut Gateway, now: Instant, port: usize, frame: &[u8]) {
        self.busy_poll.note(frame, false, time::Instant::now());
        match self.ip[port].receive(frame) {
            Some((from, payload)) => gateway.receive_datagram(now, port, from, payload, self),
            None => gateway.receive_ethernet(now, port, frame, self),
        }
    }

    fn serve(&mut self, gateway: &mut Gateway, now: Instant, port: usize) {
        let frames = self.connections[port].poll();
        self.update_mac(gateway, port);
        gateway.set_link(now, port, self.connections[port].is_up(), self);
        if gateway.powerlink(port).is_some() {
            let micros = gateway.read(port, CYCLE_LENGTH).unwrap_or(0);
            self.busy_poll.cycle = Duration::from_micros(micros);
        }
        if self.connections[port].take_retry() {
            gateway.can_ready(now, port, self);
        }
        for frame in frames {
            match frame {
                Frame::Can(frame) => {
                    gateway.receive_can(now, port, &frame, self);
                    // Finish a reset at once, which is quick on a host, so that no next frame is lost.
                    while gateway.is_resetting() {
                        gateway.poll(now, self);
                    }
                }
                Frame::Ethernet(frame) => self.take_ethernet(gateway, now, port, &frame),
            }
        }
    }

    /// An interface that was removed may come back with another address.
    fn update_mac(&mut self, gateway: &mut Gateway, port: usize) {
        if let Some(mac) = self.connections[port].mac() {
            gateway.set_mac(port, mac);
            self.ip[port].mac = mac;
        }
    }
}

impl Io for Host<'_> {
    fn send_can(&mut self, port: usize, frame: &CanFrame) -> bool {
        self.connections[port].send_can(frame)
    }

    fn send_ethernet(&mut self, port: usize, frame: &[u8]) {
        self.connections[port].send_ethernet(frame);
        self.busy_poll.note(frame, true, time::Instant::now());
    }

    fn send_waiting(&mut self, port: usize, longest: usize) {
        if let Some(frame) = self.ip[port].next_frame().filter(|it| it.len() <= longest) {
            self.connections[port].send_ethernet(&frame);
        }
    }

    fn send_datagram(&mut self, port: usize, to: udp::Peer, payload: &[u8]) {
        self.ip[port].send_datagram(to, payload);
    }

    fn notify(&mut self, port: usize, event: Event) {
        let severity = if event.is_fault() { "fault: " } else { "" };
        let source = match event {
            Event::Storage(_) => self.name,
            _ => &self.ports[port].name,
        };
        log(source, format!("{severity}{event}"));
    }

    fn notify_finding(&mut self, port: usize, finding: Finding) {
        let severity = if finding.is_fault() { "fault: " } else { "" };
        log(&self.ports[port].name, format!("{severity}{finding}"));
    }

    fn flash(&mut self, request: FlashRequest<'_>) {
        if std::mem::take(&mut self.warn_on_store) {
            log(
                "warning",
                "without --state DIR, what is stored lasts until this command ends",
            );
        }
        self.state.request(request);
    }

    fn restart(&mut self, reason: Restart) {
        self.restart = Some(reason);
    }
}

impl Flash for Host<'_> {
    fn geometry(&mut self, area: Area) -> Option<Geometry> {
        Some(state::geometry(area))
    }

    fn read(&mut self, area: Area, offset: u32, into: &mut [u8]) -> Result<(), FlashFailed> {
        self.state
            .read(area, offset, into)
            .map_err(|error| self.failed(&error))
    }

    fn check_port(&mut self, _: usize, settings: &PortSettings<'_>) -> Result<(), &'static str> {
        self.port_for(settings)
            .map(drop)
            .ok_or("no network of this name and kind is attached")
    }
}
