//! This host on a CAN bus: SDO and USDO clients and NMT commands. It is no node, and has no heartbeat.

use std::collections::BTreeMap;

use fieldspan_canopen::{CanFrame, ClientChannel, NmtCommand, NmtState, cob_id};
use fieldspan_od::{Abort, Address, Duration, Instant, Pipe};

use super::adapter::{Adapter, after_millis, now};
use super::transfer::Transfer;
use super::{Progress, Report, Result, Settings};
use crate::connection::{ConnectionSpec, Frame};

/// Holds any block, so that it can be repeated.
const PIPE_BYTES: usize = 1024;
/// Enough for one heartbeat at the gateway's default period.
const LISTEN_MILLIS: u64 = 150;
/// Keeps a search from taking the bus away from frames of lower priority.
const PROBE_GAP: Duration = Duration::from_millis(3);
/// 126 and 127 are what managers usually have.
const HIGHEST_CLIENT: u8 = 125;

pub struct Bus {
    adapter: Adapter,
    /// The flags of the frames that are sent; 0 on a classic bus.
    flags: u8,
    client: u8,
    session: u8,
    /// What heartbeats have said.
    pub states: BTreeMap<u8, NmtState>,
    /// Every frame that comes is kept here, if there is a list.
    pub overheard: Option<Vec<CanFrame>>,
}

struct Request<'a, 'b> {
    node: u8,
    response_id: u16,
    timeout: Duration,
    start: Instant,
    channel: ClientChannel,
    pipe: Pipe<[u8; PIPE_BYTES]>,
    transfer: &'a mut Transfer<'b>,
}

impl Bus {
    pub fn open(spec: &ConnectionSpec, settings: &Settings) -> Result<Self> {
        // SocketCAN needs only to know that there are FD frames.
        let is_socket = matches!(spec, ConnectionSpec::SocketCan(_));
        let data_bitrate = settings
            .data_bitrate
            .or((is_socket && settings.fd == Some(true)).then_some(0));
        let mut bus = Self {
            adapter: Adapter::open(spec, settings.bitrate, data_bitrate)?,
            flags: 0,
            client: 0,
            session: std::process::id() as u8,
            states: BTreeMap::new(),
            overheard: None,
        };
        let mut is_fd = settings.fd == Some(true);
        let limit = after_millis(LISTEN_MILLIS);
        while now() < limit && (settings.fd.is_none() || is_fd && settings.client.is_none()) {
            let heard = bus.receive(limit)?;
            if let Some(frame) = heard.iter().find(|it| it.is_fd()) {
                bus.flags = frame.flags & CanFrame::BIT_RATE_SWITCH;
                is_fd = true;
            }
        }
        if is_fd {
            let switches = settings.data_bitrate.is_some_and(|rate| rate != 0);
            bus.flags |= CanFrame::FD
                | if switches {
                    CanFrame::BIT_RATE_SWITCH
                } else {
                    0
                };
        }
        let is_free = |id: &u8| !bus.states.contains_key(id) && !settings.taken.contains(id);
        let free = (1..=HIGHEST_CLIENT).rev().find(is_free);
        bus.client = settings.client.or(free).unwrap_or(HIGHEST_CLIENT);
        Ok(bus)
    }

    pub const fn is_fd(&self) -> bool {
        self.flags != 0
    }

    /// The data frames with 11-bit IDs that have come by `until` at the latest.
    pub fn receive(&mut self, until: Instant) -> Result<Vec<CanFrame>> {
        let frames = self
            .adapter
            .receive(until)?
            .into_iter()
            .filter_map(|frame| match frame {
                Frame::Can(frame) if !frame.is_extended() && !frame.is_remote() => Some(frame),
                _ => None,
            });
        let frames: Vec<CanFrame> = frames.collect();
        for frame in &frames {
            if let (cob_id::HEARTBEAT, node @ 1..) = cob_id::split(frame.id as u16)
                && let Some(state) = frame
                    .payload()
                    .first()
                    .and_then(|&it| NmtState::from_byte(it))
            {
                self.states.insert(node, state);
            }
        }
        if let Some(overheard) = &mut self.overheard {
            overheard.extend(&frames);
        }
        Ok(frames)
    }

    pub fn pause(&mut self, until: Instant) -> Result<()> {
        while now() < until {
            self.receive(until)?;
        }
        Ok(())
    }

    pub fn send(&mut self, id: u16, payload: &[u8]) -> Result<()> {
        self.adapter
            .send_can(&CanFrame::new(id.into(), payload).with_flags(self.flags))
    }

    pub fn nmt(&mut self, node: u8, command: NmtCommand) -> Result<()> {
        self.send(cob_id::NMT, &[command as u8, node])?;
        // Nothing confirms it, and closing the link at once could drop it.
        self.pause(after_millis(50))
    }

    pub fn transfer(
        &mut self,
        node: u8,
        transfer: &mut Transfer,
        timeout: Duration,
        report: Report,
    ) -> Result<()> {
        let mut requests = [self.request(node, transfer, timeout, now())];
        let outcome = self.run(&mut requests, false, &mut |requests| {
            report(requests[0].transfer.progress(&requests[0].pipe));
        });
        if outcome.is_err() {
            requests[0].pipe.abort(Abort::GENERAL);
            _ = self.advance(&mut requests[0], false);
        }
        outcome
    }

    /// Reads one entry of many nodes at the same time. Those that stay silent get no abort.
    pub fn probe(
        &mut self,
        nodes: &[u8],
        address: Address,
        timeout: Duration,
        report: Report,
    ) -> Result<Vec<Transfer<'static>>> {
        let mut transfers: Vec<_> = nodes
            .iter()
            .map(|_| Transfer::read(address, None))
            .collect();
        let mut start = now();
        let requests = nodes.iter().zip(&mut transfers).map(|(&node, transfer)| {
            start = start + PROBE_GAP;
            self.request(node, transfer, timeout, start)
        });
        let mut requests: Vec<Request> = requests.collect();
        self.run(&mut requests, true, &mut |requests| {
            let over = requests.iter().filter(|it| it.transfer.outcome.is_some());
            report(Progress::of("searching", over.count(), requests.len()));
        })?;
        Ok(transfers)
    }

    fn request<'a, 'b>(
        &mut self,
        node: u8,
        transfer: &'a mut Transfer<'b>,
        timeout: Duration,
        start: Instant,
    ) -> Request<'a, 'b> {
        let mut pipe = Pipe::new();
        self.session = self.session % u8::MAX + 1;
        transfer.start(&mut pipe);
        let mut request = Request {
            node,
            response_id: 0,
            timeout,
            start,
            channel: ClientChannel::new(),
            pipe,
            transfer,
        };
        self.connect(&mut request);
        request
    }

    fn connect(&self, request: &mut Request) {
        let (node, channel) = (request.node, &mut request.channel);
        // USDO's bulk writes have no flow control, and a node that is writing flash refuses them.
        let mut in_blocks = !self.is_fd() && request.transfer.is_long();
        request.response_id = cob_id::SDO_RESPONSE + u16::from(node);
        match request.transfer.channel.take() {
            _ if self.is_fd() => channel.open_fd(self.client, node, self.session, self.flags),
            Some(own) => {
                channel.open_classic(own.request_id());
                channel.put_on_trial();
                request.response_id = own.response_id();
                in_blocks &= own.allows_blocks();
            }
            None => channel.open_classic(cob_id::SDO_REQUEST + u16::from(node)),
        }
        channel.configure(request.timeout, in_blocks);
    }

    fn run(
        &mut self,
        requests: &mut [Request],
        is_probe: bool,
        watch: &mut dyn FnMut(&[Request]),
    ) -> Result<()> {
        loop {
            let mut deadline = None;
            for request in requests.iter_mut() {
                let due = if now() < request.start {
                    request.start
                } else {
                    self.advance(request, is_probe)?;
                    request.channel.deadline()
                };
                if request.transfer.outcome.is_none() {
                    deadline = Some(due.min(deadline.unwrap_or(due)));
                }
            }
            watch(requests);
            let Some(deadline) = deadline else {
                return Ok(());
            };
            for frame in self.receive(deadline)? {
                let is_ours = !self.is_fd() || frame.payload().first() == Some(&self.client);
                if is_ours
                    && let Some(request) = requests
                        .iter_mut()
                        .find(|it| frame.id == u32::from(it.response_id) && it.start <= now())
                {
                    request
                        .channel
                        .receive(now(), frame.payload(), &mut request.pipe);
                    self.advance(request, is_probe)?;
                }
            }
        }
    }

    /// Sends all that a request has ready.
    fn advance(&mut self, request: &mut Request, is_probe: bool) -> Result<()> {
        loop {
            request.transfer.pump(&mut request.pipe);
            let mut next = None;
            request.channel.send(now(), &mut request.pipe, |frame| {
                next.replace(*frame).is_none()
            });
            request.transfer.pump(&mut request.pipe);
            match next {
                Some(_) if is_probe && request.transfer.outcome == Some(Err(Abort::TIMEOUT)) => {}
                Some(frame) => self.adapter.send_can(&frame)?,
                None if request.channel.is_turned_away() => self.connect(request),
                None => return Ok(()),
            }
        }
    }
}
