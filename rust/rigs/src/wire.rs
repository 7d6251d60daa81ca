//! The world around a node or a gateway: a clock, controllers, and a record of all that comes out.

use fieldspan_canopen::CanFrame;
use fieldspan_od::Instant;

/// Ends a call that would send for ever.
const FLOOD: usize = 1 << 20;

#[derive(Clone, Debug)]
pub enum Packet {
    Can(CanFrame),
    Ethernet(Vec<u8>),
}

#[derive(Default)]
pub struct Wire {
    pub now: Instant,
    /// CAN frames, each with its port.
    pub sent: Vec<(usize, CanFrame)>,
    pub ethernet: Vec<(usize, Vec<u8>)>,
    /// The frames that each CAN controller still takes. `None` is any number.
    pub room: [Option<usize>; 8],
    /// The controller has refused a frame, so it has to say when it has room again.
    pub refused: [bool; 8],
    pub log: Vec<String>,
    pub faults: Vec<String>,
    #[cfg(feature = "gateway")]
    pub datagrams: Vec<(fieldspan_powerlink::sdo::udp::Peer, Vec<u8>)>,
    #[cfg(feature = "gateway")]
    pub request: Option<crate::gateway::flash::Request>,
    #[cfg(feature = "gateway")]
    pub restart: Option<fieldspan_gateway::storage::Restart>,
    /// Lent while the gateway hears of the end of a request.
    #[cfg(feature = "gateway")]
    pub(crate) flash: Option<crate::gateway::flash::SimulatedFlash>,
}

impl Wire {
    pub fn transmit(&mut self, port: usize, frame: &CanFrame) -> bool {
        assert!(self.sent.len() < FLOOD, "a flood of {frame:?}");
        match &mut self.room[port] {
            Some(0) => {
                self.refused[port] = true;
                return false;
            }
            Some(room) => *room -= 1,
            None => {}
        }
        self.sent.push((port, *frame));
        true
    }

    pub fn transmit_ethernet(&mut self, port: usize, frame: &[u8]) {
        assert!(self.ethernet.len() < FLOOD, "a flood of {frame:02X?}");
        self.ethernet.push((port, frame.into()));
    }

    pub fn last_ethernet(&self) -> &[u8] {
        &self.ethernet.last().expect("an Ethernet frame").1
    }

    /// The frames sent since the last look, each with its port.
    pub fn packets(&mut self) -> impl Iterator<Item = (usize, Packet)> {
        let can = self.sent.drain(..).map(|it| (it.0, Packet::Can(it.1)));
        can.chain((self.ethernet.drain(..)).map(|it| (it.0, Packet::Ethernet(it.1))))
    }
}
