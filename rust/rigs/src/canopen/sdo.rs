//! The four carriers behind one trait, and scripted dialogues with one of them.

use fieldspan_canopen::{sdo, usdo};
use fieldspan_od::{Address, DataType, Duration, Instant, Phase, Pipe, Size};

use crate::hex;

pub const ENTRY: Address = Address::new(0x2345, 6);

pub trait Carrier {
    fn receive(&mut self, now: Instant, frame: &[u8], pipe: &mut Pipe);
    fn next_frame(&mut self, now: Instant, pipe: &mut Pipe) -> Option<Vec<u8>>;
    fn deadline(&self) -> Instant;
    fn is_idle(&self) -> bool;
}

macro_rules! carriers {
    ($($carrier:ty),*) => {$(
        impl Carrier for $carrier {
            fn receive(&mut self, now: Instant, frame: &[u8], pipe: &mut Pipe) {
                self.receive(now, frame, pipe);
            }
            fn next_frame(&mut self, now: Instant, pipe: &mut Pipe) -> Option<Vec<u8>> {
                self.next_frame(now, pipe).map(|frame| frame.to_vec())
            }
            fn deadline(&self) -> Instant {
                self.deadline()
            }
            fn is_idle(&self) -> bool {
                self.is_idle()
            }
        }
    )*};
}

carriers!(sdo::Server, sdo::Client, usdo::Server, usdo::Client);

pub fn sdo_client(block: bool) -> sdo::Client {
    let mut client = sdo::Client::new();
    client.configure(Duration::ZERO, block);
    client
}

/// Talks to `server` in session 9.
pub fn usdo_client(server: u8, bulk: bool) -> usdo::Client {
    let mut client = usdo::Client::new();
    client.configure(Duration::ZERO, bulk);
    client.open(server, 9);
    client
}

/// Serves session 9 of node 1.
pub fn usdo_server(processing: Duration) -> usdo::Server {
    let mut server = usdo::Server::new();
    server.configure(Duration::ZERO, processing);
    server.open(1, 9);
    server
}

pub fn pipe(capacity: usize) -> Box<Pipe> {
    match capacity {
        8 => Box::new(Pipe::<[u8; 8]>::new()),
        32 => Box::new(Pipe::<[u8; 32]>::new()),
        100 => Box::new(Pipe::<[u8; 100]>::new()),
        1024 => Box::new(Pipe::<[u8; 1024]>::new()),
        _ => panic!("no pipe of {capacity} bytes"),
    }
}

/// The test plays both the peer on the bus and the other end of the pipe.
pub struct Dialogue<C> {
    pub carrier: C,
    pub pipe: Box<Pipe>,
    pub now: Instant,
}

impl<C: Carrier> Dialogue<C> {
    pub fn new(carrier: C, capacity: usize) -> Self {
        Self {
            carrier,
            pipe: pipe(capacity),
            now: Instant::ZERO,
        }
    }

    pub fn hears(&mut self, frame: &str) -> &mut Self {
        self.carrier.receive(self.now, &hex(frame), &mut self.pipe);
        self
    }

    pub fn poll(&mut self) -> Option<Vec<u8>> {
        self.carrier.next_frame(self.now, &mut self.pipe)
    }

    #[track_caller]
    pub fn says(&mut self, frame: &str) -> &mut Self {
        let (said, expected) = (self.poll(), Some(hex(frame)));
        assert_eq!(format!("{said:02X?}"), format!("{expected:02X?}"));
        self
    }

    #[track_caller]
    pub fn is_silent(&mut self) -> &mut Self {
        assert_eq!(self.poll(), None);
        self
    }

    /// Checks that nothing happens until the deadline, which lies this far ahead, and goes there.
    #[track_caller]
    pub fn waits_ms(&mut self, millis: u64) -> &mut Self {
        let deadline = self.now + Duration::from_millis(millis);
        assert_eq!(self.carrier.deadline(), deadline);
        self.now = deadline.before(Duration::from_micros(1));
        self.is_silent().now = deadline;
        self
    }

    /// Checks that the carrier waits for its pipe, however long that takes.
    #[track_caller]
    pub fn holds(&mut self) -> &mut Self {
        self.is_silent().is_silent();
        assert_eq!(self.carrier.deadline(), Instant::NEVER);
        self.now = self.now + Duration::from_millis(60_000);
        self.is_silent()
    }

    #[track_caller]
    pub fn ends(&mut self, phase: Phase) -> &mut Self {
        self.is_silent();
        assert!(self.carrier.is_idle());
        assert_eq!(self.pipe.phase(), phase);
        self
    }

    pub fn then(&mut self, action: impl FnOnce(&mut Pipe)) -> &mut Self {
        action(&mut self.pipe);
        self
    }

    #[track_caller]
    pub fn takes(&mut self, data: &str) -> &mut Self {
        assert_eq!(self.pipe.data(), hex(data));
        self.then(|pipe| pipe.consume(usize::MAX))
    }

    /// As the responder: receives the last bytes of a write and carries it out.
    #[track_caller]
    pub fn stores(&mut self, data: &str) -> &mut Self {
        assert!(self.pipe.is_ended());
        self.takes(data).then(Pipe::complete)
    }

    /// As the responder: answers a read.
    pub fn supplies(&mut self, data: &str) -> &mut Self {
        let size = Size::Exact(hex(data).len() as u32);
        self.then(|pipe| pipe.accept_read(size, None))
            .finishes(data)
    }

    #[track_caller]
    pub fn finishes(&mut self, data: &str) -> &mut Self {
        assert_eq!(self.pipe.push(&hex(data)), hex(data).len());
        self.then(Pipe::end)
    }

    pub fn reads(&mut self, expected: Option<DataType>) -> &mut Self {
        self.then(|pipe| pipe.request_read(ENTRY, expected))
    }

    pub fn writes(&mut self, data: &str) -> &mut Self {
        let size = Size::Exact(hex(data).len() as u32);
        self.then(|pipe| pipe.request_write(ENTRY, size, None))
            .finishes(data)
    }
}
