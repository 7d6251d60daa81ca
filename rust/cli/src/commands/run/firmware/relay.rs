//! Carrying frames between a network and the emulated board's connector.

use std::collections::VecDeque;

use fieldspan_canopen::CanFrame;

use crate::connection::{Connection, Frame, Watch};
use crate::log::log;

/// A virtual bus has no bit rate, so its bursts can be far longer than a real one's.
const BACKLOG_LIMIT: usize = 16 * 1024;
const ETHERNET_HEADER: usize = 14;

pub struct Relay {
    name: String,
    /// None for a connector that the plant does not use.
    network: Option<End>,
    board: End,
}

struct End {
    connection: Connection,
    backlog: VecDeque<CanFrame>,
    dropped: usize,
}

impl Relay {
    pub fn new(name: &str, network: Option<Connection>, board: Connection) -> Self {
        let end = |connection| End {
            connection,
            backlog: VecDeque::new(),
            dropped: 0,
        };
        Self {
            name: name.to_owned(),
            network: network.map(end),
            board: end(board),
        }
    }

    pub fn watches(&self) -> impl Iterator<Item = Watch<'_>> {
        let ends = self.network.iter().chain([&self.board]);
        ends.map(|end| end.connection.watch())
    }

    pub fn serve(&mut self) {
        let from_board = self.board.connection.poll();
        if let Some(network) = &mut self.network {
            network.send(&self.name, from_board);
            self.board.send(&self.name, network.connection.poll());
        }
    }
}

impl End {
    fn send(&mut self, name: &str, frames: Vec<Frame>) {
        for frame in frames {
            match frame {
                // Linux would refuse it with an error that looks like a lost connection.
                Frame::Ethernet(frame) if frame.len() < ETHERNET_HEADER => {}
                Frame::Ethernet(frame) => self.connection.send_ethernet(&frame),
                Frame::Can(_) if self.backlog.len() >= BACKLOG_LIMIT => self.dropped += 1,
                Frame::Can(frame) => self.backlog.push_back(frame),
            }
        }
        self.connection.take_retry();
        while let Some(frame) = self.backlog.front()
            && self.connection.send_can(frame)
        {
            self.backlog.pop_front();
        }
        if self.dropped != 0 && self.backlog.is_empty() {
            let count = std::mem::take(&mut self.dropped);
            log(name, format!("fault: {count} frames found no room"));
        }
    }
}
