//! A gateway on simulated flash, with an SDO or USDO client on each CAN port.

use fieldspan_canopen::{CanFrame, ClientChannel};
use fieldspan_gateway::builder::{PortBuilder, configuration};
use fieldspan_gateway::storage::{Area, Flash, Restart};
use fieldspan_gateway::{Link, Protocol};
use fieldspan_od::{Abort, Duration, Phase, Pipe, Size};

use super::board::Board;
use super::flash::{SMALL, SimulatedFlash};
use crate::at;
use crate::wire::Packet;

pub type Rig = Board;

pub const HEARTBEAT: &str = "1017:00";
pub const STATE: &str = "2500:03";
pub const FAULT: &str = "2500:04";

/// Node 5 on a classic port, whose RPDO goes out as a TPDO of node 6 on an FD port. `mark` is its
/// heartbeat time, and is in a domain that takes the file over several chunks.
pub fn ports(mark: u16) -> [PortBuilder; 2] {
    let domain = concise_dcf(mark as u8, 700);
    let first = PortBuilder::new(Protocol::Canopen, 1, 5)
        .set(0x1017, 0, mark.into())
        .bytes(0x1F22, 9, &domain);
    let link = Link::new(1, at("A4C0:01"), at("A040:01"), 8);
    [
        first.rpdo(0, 0x205, &[0xA4C0_0108]),
        PortBuilder::new(Protocol::CanopenFd, 2, 6)
            .tpdo(0, 0x186, &[0xA040_0108])
            .link(link),
    ]
}

pub fn file(mark: u16) -> Vec<u8> {
    configuration(&ports(mark))
}

pub fn concise_dcf(fill: u8, len: u32) -> Vec<u8> {
    [
        &[1, 0, 0, 0, 0x00, 0x20, 1][..],
        &len.to_le_bytes(),
        &vec![fill; len as usize],
    ]
    .concat()
}

impl Rig {
    #[allow(clippy::new_without_default, reason = "it boots")]
    pub fn new() -> Self {
        Self::on(SimulatedFlash::new(SMALL))
    }

    pub fn on(mut flash: SimulatedFlash) -> Self {
        // Only the small flash is memory, so that both ways are tested.
        flash.is_mapped = flash.geometry(Area::BankA) == Some(SMALL);
        let mut rig = Self::unpowered(&file(1000), flash);
        rig.power_cycle();
        rig
    }

    pub fn power_cycle(&mut self) {
        self.power_on().unwrap();
        self.settle();
    }

    pub fn wait(&mut self, millis: u64) {
        for _ in 0..millis / 50 {
            self.wire.now = self.wire.now + Duration::from_millis(50);
            self.settle();
        }
    }

    pub fn receive(&mut self, port: usize, id: u32, data: &[u8]) {
        let flags = self.gateway.port(port).unwrap().frame_flags();
        let frame = CanFrame::new(id, data).with_flags(flags);
        self.deliver(port, &Packet::Can(frame));
        while self.gateway.is_resetting() {
            self.poll();
        }
    }

    /// Whether process data gets from the first port to the second.
    pub fn forwards(&mut self) -> bool {
        (0..2).for_each(|port| self.receive(port, 0, &[1, 0]));
        self.receive(0, 0x205, &[0]);
        self.wire.sent.clear();
        self.receive(0, 0x205, &[0x77]);
        self.wire
            .sent
            .iter()
            .any(|(port, frame)| (*port, frame.id, frame.data[0]) == (1, 0x186, 0x77))
    }

    pub fn number(&self, port: usize, entry: &str) -> u64 {
        self.gateway.read(port, at(entry)).unwrap()
    }

    pub fn write(&mut self, port: usize, entry: &str, data: &[u8]) -> Result<(), Abort> {
        self.transfer(port, entry, Some(data)).map(drop)
    }

    pub fn read(&mut self, port: usize, entry: &str) -> Result<Vec<u8>, Abort> {
        self.transfer(port, entry, None)
    }

    /// Ends with a timeout if nothing moves any more.
    fn transfer(
        &mut self,
        port: usize,
        entry: &str,
        data: Option<&[u8]>,
    ) -> Result<Vec<u8>, Abort> {
        let settings = self.gateway.port(port).unwrap();
        let (node, mut client) = (settings.node, ClientChannel::new());
        match settings.protocol {
            Protocol::Canopen => client.open_classic(0x600 + u16::from(node)),
            _ => client.open_fd(100, node, 1, settings.frame_flags()),
        }
        client.configure(Duration::ZERO, self.use_blocks);
        let pipe: &mut Pipe = &mut Pipe::<[u8; 1024]>::new();
        match data {
            Some(data) => pipe.request_write(at(entry), Size::Exact(data.len() as u32), None),
            None => pipe.request_read(at(entry), None),
        }
        let (mut received, mut idle_turns) = (Vec::new(), 0);
        self.wire.sent.clear();
        while self.has_power && idle_turns < 3 && (pipe.consumed() as usize) < self.client_stops_at
        {
            if let Some(rest) = data.map(|data| &data[pipe.produced() as usize..]) {
                if pipe.push(rest) == rest.len() {
                    pipe.end();
                }
            } else {
                received.extend(pipe.data());
                pipe.consume(usize::MAX);
            }
            let Self { gateway, wire, .. } = self;
            let sent = client.send(wire.now, pipe, |frame| {
                gateway.receive_can(wire.now, port, frame, wire);
                true
            });
            match pipe.phase() {
                Phase::Done if !sent && pipe.data().is_empty() => return Ok(received),
                Phase::Aborted(abort) => return Err(abort),
                _ => {}
            }
            idle_turns = if sent || self.step() {
                0
            } else {
                idle_turns + 1
            };
            for (from, frame) in std::mem::take(&mut self.wire.sent) {
                if (from, frame.id) == (port, 0x580 + u32::from(node)) {
                    client.receive(self.wire.now, &frame.data[..frame.len.into()], pipe);
                }
            }
        }
        Err(Abort::TIMEOUT)
    }

    pub fn save(&mut self, port: usize) -> Result<(), Abort> {
        self.write(port, "1010:01", b"save")
    }

    pub fn deploy(&mut self, file: &[u8]) -> Result<(), Abort> {
        self.write(0, "2500:01", file)
    }

    /// Gives the command, and restarts as the gateway asks.
    pub fn apply(&mut self) {
        self.write(0, "2500:02", b"aply").unwrap();
        assert_eq!(self.wire.restart, None);
        self.wait(600);
        assert_eq!(self.wire.restart, Some(Restart::Configuration));
        self.power_cycle();
    }

    pub fn fault_text(&mut self) -> String {
        String::from_utf8(self.read(0, "2500:07").unwrap()).unwrap()
    }

    #[track_caller]
    pub fn assert_logged(&self, text: &str) {
        let log = &self.wire.log;
        assert!(
            log.iter().any(|line| line.contains(text)),
            "`{text}` is not in {log:?}"
        );
    }
}
