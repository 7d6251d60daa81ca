//! The smart bridge: it joins classic and FD ports into one logical network.
//!
//! The gateway's own node on each port is one more device on that side. The bridge hears what it sends,
//! and it hears what the bridge sends, so a manager on one port boots the nodes of all.

mod directory;
mod filter;
mod forward;
mod pace;
mod queue;
mod sides;
mod transfer;
mod transfers;

use fieldspan_canopen::{CanFrame, NmtCommand, NmtState, cob_id};
use fieldspan_od::capacity::CAN_PORTS;
use fieldspan_od::{Duration, Instant, PortId, PortSet};

use crate::Io;
pub use crate::event::{BridgeEvent, DUPLICATE_NODE, MOVED_NODE};
pub use crate::objects::bridge as objects;
use crate::ports::{Context, Ports};
use crate::traffic::Traffic;
use directory::Directory;
use filter::Filter;
use forward::Sender;
use pace::Load;
use queue::Class;
use sides::{Side, Sides, Tap, each};
use transfers::Transfers;

/// Enough for a whole SDO block, or a broadcast to every node.
const MAX_TURNS: usize = 256;

/// What the bridge knows, apart from its ports.
#[repr(C)]
struct Switch {
    filter: Filter,
    directory: Directory,
    transfers: Transfers,
}

/// Why the bridge runs.
#[derive(Clone, Copy)]
pub(crate) enum Trigger<'a> {
    Start,
    Frame(PortId, &'a CanFrame),
    /// The controller that refused a frame can take frames again.
    Ready(PortId),
    /// Its deadline has come, or the loopback holds something.
    Due,
}

#[repr(C)]
pub(crate) struct Bridge {
    /// One bit for each side; none in a gateway without a bridge.
    members: u8,
    load: Load,
    sides: [Side; CAN_PORTS],
    switch: Switch,
}

impl Bridge {
    pub const fn new() -> Self {
        Self {
            members: 0,
            load: Load::new(),
            sides: [const { Side::new() }; CAN_PORTS],
            switch: Switch {
                directory: Directory::new(),
                filter: Filter::new(),
                transfers: Transfers::new(),
            },
        }
    }

    /// Joins the ports whose dictionaries say so.
    pub fn load(&mut self, ports: &mut Ports) {
        (self.members, self.load) = (0, Load::new());
        self.switch.directory.clear();
        self.switch.filter.clear();
        self.switch.transfers.clear();
        let mut joined = PortSet::EMPTY;
        for port in ports.all() {
            if ports.read(port, objects::MEMBER) == Ok(1)
                && let (Some(number), Some(settings)) =
                    (ports.can_number(port), ports.settings(port))
                && let Some(side) = self.sides.get_mut(usize::from(number))
            {
                (side.port, side.node, side.bitrate) = (port, settings.node, settings.bitrate);
                (side.frame_flags, side.blocked) = (settings.frame_flags(), false);
                (side.client_until, side.overflow_until) = (Instant::ZERO, Instant::ZERO);
                side.queue.clear();
                self.members |= 1 << number;
                joined.insert(port);
            }
        }
        ports.join(joined);
    }

    /// A short PDO for one other side, which nothing else has a claim on, goes straight through. Any
    /// other frame is left to [`Self::run`].
    #[inline(never)]
    pub fn pass_pdo(
        &mut self,
        port: PortId,
        frame: &CanFrame,
        ports: &mut Ports,
        io: &mut dyn Io,
    ) -> Option<()> {
        let (side, own) = (ports.can_number(port)?, ports.can(port)?);
        let targets = self.switch.filter.route(frame.id)? & !1u8.wrapping_shl(side.into());
        let plain =
            frame.len <= 8 && frame.flags & !own.frame_flags() == 0 && !own.listens_to(frame.id);
        let to = self.sides.get_mut(targets.trailing_zeros() as usize)?;
        (plain && targets.is_power_of_two() && !to.blocked).then_some(())?;
        let mut copy = CanFrame {
            id: frame.id,
            len: frame.len,
            flags: to.frame_flags,
            data: [0; 64],
        };
        *copy.data.first_chunk_mut::<8>()? = *frame.data.first_chunk()?;
        to.blocked = !io.send_can(to.port.index(), &copy);
        (!to.blocked).then(|| ports.loopback().count(frame))
    }

    /// Does all that can be done now, and returns when to run again.
    pub fn run(
        &mut self,
        trigger: Trigger<'_>,
        ports: &mut Ports,
        cx: &mut Context<'_>,
        tap: Tap<'_>,
    ) -> Instant {
        if self.members == 0 {
            return Instant::NEVER;
        }
        self.load.update(cx.now, &mut ports.loopback().bytes);
        let sides = &mut Sides {
            now: cx.now,
            members: self.members,
            all: &mut self.sides,
            ports,
            load: &mut self.load,
            cx,
            tap,
        };
        match trigger {
            Trigger::Start => reset_nodes(sides),
            Trigger::Frame(port, frame) => self.switch.receive(port, frame, sides),
            Trigger::Ready(port) => send_waiting(port, sides),
            Trigger::Due => {}
        }
        self.switch.advance(sides)
    }
}

impl Switch {
    fn receive(&mut self, port: PortId, frame: &CanFrame, sides: &mut Sides<'_, '_>) {
        if let Some(side) = sides.ports.can_number(port)
            && frame.len <= if frame.is_fd() { 64 } else { 8 }
            && (!frame.is_fd() || sides.is_fd(side))
        {
            self.take(side, frame, Sender::Device, sides);
            sides.deliver(side, frame);
        }
    }

    fn advance(&mut self, sides: &mut Sides<'_, '_>) -> Instant {
        for _ in 0..MAX_TURNS {
            self.hear_own_nodes(sides);
            let Self {
                directory,
                filter,
                transfers,
            } = self;
            let faults_end = directory.poll(sides).min(end_overflows(sides));
            let moved =
                transfers.advance(directory, sides) | filter.advance(transfers, directory, sides);
            if !moved && sides.ports.loopback().is_empty() {
                return (faults_end.min(transfers.deadline(sides))).min(filter.deadline());
            }
        }
        // What is left waits for the next call, so that no other port is held up.
        sides.now + Duration::from_micros(1)
    }

    fn hear_own_nodes(&mut self, sides: &mut Sides<'_, '_>) {
        if core::mem::take(&mut sides.ports.loopback().has_changed) {
            self.directory.refresh(sides);
            self.filter.refresh(sides);
            follow_manager(sides);
        }
        for _ in 0..sides.ports.loopback().waiting() {
            if let Some((port, frame)) = sides.ports.loopback().pop()
                && let Some(side) = sides.ports.can_number(port)
            {
                self.take(side, &frame, Sender::Gateway, sides);
            }
        }
        for port in core::mem::take(&mut sides.ports.loopback().stalled) {
            sides.ports.can_ready(port, sides.cx);
        }
    }
}

fn reset_nodes(sides: &mut Sides<'_, '_>) {
    let reset = CanFrame::new(
        cob_id::NMT.into(),
        &[NmtCommand::ResetCommunication as u8, NmtCommand::ALL_NODES],
    );
    for side in each(sides.members) {
        if sides.parameter(side, objects::RESET_AT_POWER_UP) != 0 {
            sides.send(side, Class::Nmt, &reset);
        }
    }
}

/// The order follows CAN's own priorities: commands and errors, the port's node, PDOs, transfers.
fn send_waiting(port: PortId, sides: &mut Sides<'_, '_>) {
    if let Some(side) = sides.ports.can_number(port)
        && sides.drain(side, Class::Heartbeat)
    {
        sides.ports.can_ready(port, sides.cx);
        let blocked = !sides.drain(side, Class::Data);
        if let Some(side) = sides.get(side) {
            side.blocked = blocked;
        }
    }
}

/// A manager starts itself without a frame, and the gateway's other nodes go with it.
fn follow_manager(sides: &mut Sides<'_, '_>) {
    let mut nodes = each(sides.members).filter_map(|side| sides.own_node(side));
    let command = match nodes
        .find(|own| own.is_manager())
        .map(|manager| manager.state())
    {
        Some(NmtState::Operational) => NmtCommand::Start,
        Some(NmtState::PreOperational) => NmtCommand::EnterPreOperational,
        Some(NmtState::Stopped) => NmtCommand::Stop,
        _ => return,
    };
    let now = sides.now;
    for side in each(sides.members) {
        let port = sides.port(side);
        sides.ports.with_can(port, sides.cx, |can, host| {
            if !can.is_manager() {
                can.command(now, command, host);
            }
        });
    }
}

/// Clears the overflows that are over, and returns when to look again.
fn end_overflows(sides: &mut Sides<'_, '_>) -> Instant {
    let (now, mut next) = (sides.now, Instant::NEVER);
    for number in each(sides.members) {
        let Some(side) = sides
            .get(number)
            .filter(|side| side.overflow_until != Instant::ZERO)
        else {
            continue;
        };
        if now < side.overflow_until {
            next = next.min(side.overflow_until);
        } else {
            side.overflow_until = Instant::ZERO;
            sides.signal_overflow(number, false);
        }
    }
    next
}
