//! A gateway on simulated flash, with an SDO or USDO client on each CAN port.

use fieldspan_canopen::{CanFrame, ClientChannel};
use fieldspan_gateway::builder::{PortBuilder, configuration};
use fieldspan_gateway::storage::{Area, Flash, FlashFailed, FlashRequest, Restart};
use fieldspan_gateway::{Event, Gateway, Io, Link, Protocol};
use fieldspan_od::{Abort, Address, Duration, Instant, Phase, Pipe, Size};

use crate::flash::{Request, SMALL, SimulatedFlash, Tear};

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
    let link = Link::new(1, address("A4C0:01"), address("A040:01"), 8);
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

pub fn address(text: &str) -> Address {
    text.parse().unwrap()
}

pub fn crc32(bytes: &[u8]) -> u32 {
    let bits = bytes
        .iter()
        .flat_map(|byte| (0..8).map(move |bit| u32::from(byte >> bit & 1)));
    !bits.fold(!0, |crc: u32, bit| {
        (crc >> 1) ^ ((crc & 1 ^ bit) * 0xEDB8_8320)
    })
}

#[derive(Default)]
pub struct Shell {
    pub sent: Vec<(usize, CanFrame)>,
    pub log: Vec<String>,
    pub request: Option<Request>,
    pub restart: Option<Restart>,
    /// Lent while the gateway hears of the end of a request.
    flash: Option<SimulatedFlash>,
}

impl Io for Shell {
    fn send_can(&mut self, port: usize, frame: &CanFrame) -> bool {
        self.sent.push((port, *frame));
        true
    }

    fn send_ethernet(&mut self, _: usize, _: &[u8]) {}

    fn notify(&mut self, _: usize, event: Event) {
        self.log.push(event.to_string());
    }

    fn flash(&mut self, request: FlashRequest<'_>) {
        let earlier = self.request.replace(request.into());
        assert!(earlier.is_none(), "two requests at a time");
    }

    fn mapped(&mut self, bank: Area, offset: u32, len: usize) -> Option<&'static [u8]> {
        self.flash.as_mut().unwrap().mapped(bank, offset, len)
    }

    fn restart(&mut self, reason: Restart) {
        assert!(self.request.is_none());
        self.restart = Some(reason);
    }
}

/// What befalls one erase or write.
#[derive(Clone, Copy, Debug)]
pub enum Mishap {
    PowerCut(Tear),
    /// The driver reports an error.
    Failure,
    /// The driver reports success.
    Silent(Tear),
}

pub struct Rig {
    pub gateway: Box<Gateway>,
    pub shell: Shell,
    pub flash: SimulatedFlash,
    pub built_in: Vec<u8>,
    pub now: Instant,
    /// The erases and writes that succeed before the mishap.
    pub mishap: Option<(usize, Mishap)>,
    pub has_power: bool,
    /// The flash does not finish what it has been asked.
    pub is_stalled: bool,
    /// The client falls silent after this many bytes.
    pub client_stops_at: usize,
    pub use_blocks: bool,
}

impl Rig {
    pub fn new() -> Self {
        Self::on(SimulatedFlash::new(SMALL))
    }

    pub fn on(mut flash: SimulatedFlash) -> Self {
        // Only the small flash is memory, so that both ways are tested.
        flash.is_mapped = flash.geometry(Area::BankA) == Some(SMALL);
        let mut rig = Self {
            gateway: Box::new(Gateway::new()),
            shell: Shell::default(),
            flash,
            built_in: file(1000),
            now: Instant::ZERO,
            mishap: None,
            has_power: true,
            is_stalled: false,
            client_stops_at: usize::MAX,
            use_blocks: true,
        };
        rig.power_cycle();
        rig
    }

    /// Starts anew, and leaves the flash work of start-up undone.
    pub fn power_on(&mut self) {
        (self.shell, self.has_power) = (Shell::default(), true);
        self.gateway.boot(&self.built_in, &mut self.flash).unwrap();
        self.gateway.start(self.now, &mut self.shell);
        // The bank that was looked at last may have been refused.
        let name = self.gateway.port(0).unwrap().name.as_ptr();
        self.flash
            .in_use
            .take_if(|(_, bytes)| !bytes.as_ptr_range().contains(&name));
    }

    pub fn power_cycle(&mut self) {
        self.power_on();
        self.settle();
    }

    /// Polls if that is due, or else finishes one flash request. Tells whether there was anything.
    pub fn step(&mut self) -> bool {
        if self.has_power && self.gateway.next_deadline() <= self.now {
            self.gateway.poll(self.now, &mut self.shell);
            return true;
        }
        let Some(request) = self.shell.request.take_if(|_| !self.is_stalled) else {
            return false;
        };
        let mut mishap = None;
        if !matches!(request, Request::Read(..)) {
            mishap = self
                .mishap
                .take_if(|&mut (count, _)| count == 0)
                .map(|(_, mishap)| mishap);
            self.mishap.iter_mut().for_each(|(count, _)| *count -= 1);
        }
        let outcome = match mishap {
            None => self.flash.perform(&request, Tear::Complete),
            Some(Mishap::Silent(tear)) => self.flash.perform(&request, tear),
            Some(Mishap::Failure) => self
                .flash
                .perform(&request, Tear::Noise)
                .and(Err(FlashFailed)),
            Some(Mishap::PowerCut(tear)) => {
                self.has_power = false;
                return self.flash.perform(&request, tear).is_err();
            }
        };
        self.shell.flash = Some(self.flash.take());
        self.gateway.flash_done(
            self.now,
            outcome.as_deref().map_err(|&failed| failed),
            &mut self.shell,
        );
        self.flash = self.shell.flash.take().unwrap();
        true
    }

    pub fn settle(&mut self) {
        assert!(
            (0..100_000).any(|_| !self.step()),
            "the gateway does not come to rest"
        );
    }

    pub fn wait(&mut self, millis: u64) {
        for _ in 0..millis / 50 {
            self.now = self.now + Duration::from_millis(50);
            self.settle();
        }
    }

    pub fn receive(&mut self, port: usize, id: u32, data: &[u8]) {
        let flags = self.gateway.port(port).unwrap().frame_flags();
        let frame = CanFrame::new(id, data).with_flags(flags);
        self.gateway
            .receive_can(self.now, port, &frame, &mut self.shell);
        while self.gateway.is_resetting() {
            self.gateway.poll(self.now, &mut self.shell);
        }
    }

    /// Whether process data gets from the first port to the second.
    pub fn forwards(&mut self) -> bool {
        (0..2).for_each(|port| self.receive(port, 0, &[1, 0]));
        self.receive(0, 0x205, &[0]);
        self.shell.sent.clear();
        self.receive(0, 0x205, &[0x77]);
        self.shell
            .sent
            .iter()
            .any(|(port, frame)| (*port, frame.id, frame.data[0]) == (1, 0x186, 0x77))
    }

    pub fn number(&self, port: usize, at: &str) -> u64 {
        self.gateway.read(port, address(at)).unwrap()
    }

    pub fn write(&mut self, port: usize, at: &str, data: &[u8]) -> Result<(), Abort> {
        self.transfer(port, at, Some(data)).map(drop)
    }

    pub fn read(&mut self, port: usize, at: &str) -> Result<Vec<u8>, Abort> {
        self.transfer(port, at, None)
    }

    /// Ends with a timeout if nothing moves any more.
    fn transfer(&mut self, port: usize, at: &str, data: Option<&[u8]>) -> Result<Vec<u8>, Abort> {
        let settings = self.gateway.port(port).unwrap();
        let (node, mut client) = (settings.node, ClientChannel::new());
        match settings.protocol {
            Protocol::Canopen => client.open_classic(0x600 + u16::from(node)),
            _ => client.open_fd(100, node, 1, settings.frame_flags()),
        }
        client.configure(Duration::ZERO, self.use_blocks);
        let pipe: &mut Pipe = &mut Pipe::<[u8; 1024]>::new();
        match data {
            Some(data) => pipe.request_write(address(at), Size::Exact(data.len() as u32), None),
            None => pipe.request_read(address(at), None),
        }
        let (mut received, mut idle_turns) = (Vec::new(), 0);
        self.shell.sent.clear();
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
            let Self {
                gateway,
                shell,
                now,
                ..
            } = self;
            let sent = client.send(*now, pipe, |frame| {
                gateway.receive_can(*now, port, frame, shell);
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
            for (from, frame) in std::mem::take(&mut self.shell.sent) {
                if (from, frame.id) == (port, 0x580 + u32::from(node)) {
                    client.receive(self.now, &frame.data[..frame.len.into()], pipe);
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
        assert_eq!(self.shell.restart, None);
        self.wait(600);
        assert_eq!(self.shell.restart, Some(Restart::Configuration));
        self.power_cycle();
    }

    pub fn fault_text(&mut self) -> String {
        String::from_utf8(self.read(0, "2500:07").unwrap()).unwrap()
    }

    #[track_caller]
    pub fn assert_logged(&self, text: &str) {
        let log = &self.shell.log;
        assert!(
            log.iter().any(|line| line.contains(text)),
            "`{text}` is not in {log:?}"
        );
    }
}
