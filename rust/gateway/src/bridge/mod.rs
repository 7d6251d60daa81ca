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
use fieldspan_od::{Duration, Instant, role};

use crate::Io;
pub use crate::event::{BridgeEvent, DUPLICATE_NODE, MOVED_NODE};
pub use crate::objects::bridge as objects;
use crate::ports::Ports;
use crate::traffic::Traffic;
use directory::Directory;
use filter::Filter;
use forward::Sender;
pub(crate) use pace::Load;
use queue::Class;
use sides::{Side, Sides, each};
use transfers::Transfers;

/// Enough for a whole SDO block, or a broadcast to every node.
const MAX_TURNS: usize = 256;

/// What the bridge knows, apart from its ports.
#[repr(C)] // Small fields first, for short instructions.
struct Router {
    filter: Filter,
    directory: Directory,
    transfers: Transfers,
}

/// The bridge, if the firmware has that role.
pub(crate) struct Bridge([Joined; role::BRIDGE as usize]);

impl Bridge {
    pub const fn new() -> Self {
        Self([const { Joined::new() }; role::BRIDGE as usize])
    }

    pub fn load(&mut self, ports: &mut Ports) {
        if let Some(bridge) = self.0.first_mut() {
            bridge.load(ports);
        }
    }

    pub fn start(&mut self, now: Instant, ports: &mut Ports, io: &mut impl Io) {
        if let Some(bridge) = self.0.first_mut() {
            bridge.start(now, ports, io);
        }
    }

    #[inline(always)]
    pub fn receive(
        &mut self,
        now: Instant,
        port: usize,
        frame: &CanFrame,
        ports: &mut Ports,
        io: &mut impl Io,
    ) {
        if let Some(bridge) = self.0.first_mut() {
            bridge.receive(now, port, frame, ports, io);
        }
    }

    pub fn can_ready(&mut self, now: Instant, port: usize, ports: &mut Ports, io: &mut impl Io) {
        if let Some(bridge) = self.0.first_mut() {
            bridge.can_ready(now, port, ports, io);
        }
    }

    #[inline]
    pub fn next_deadline(&self) -> Instant {
        let bridge = self.0.first().filter(|bridge| bridge.members != 0);
        bridge.map_or(Instant::NEVER, |bridge| bridge.deadline)
    }

    /// Does all that can be done now.
    pub fn run(&mut self, now: Instant, ports: &mut Ports, io: &mut impl Io) {
        if let Some(bridge) = self.0.first_mut() {
            bridge.run(now, ports, io);
        }
    }
}

#[repr(C)] // Small fields first, for short instructions.
struct Joined {
    /// One bit for each side; none in a gateway without a bridge.
    members: u8,
    deadline: Instant,
    sides: [Side; CAN_PORTS],
    router: Router,
}

impl Joined {
    const fn new() -> Self {
        Self {
            members: 0,
            sides: [const { Side::new() }; CAN_PORTS],
            router: Router {
                directory: Directory::new(),
                filter: Filter::new(),
                transfers: Transfers::new(),
            },
            deadline: Instant::ZERO,
        }
    }

    /// Joins the ports whose dictionaries say so.
    fn load(&mut self, ports: &mut Ports) {
        self.members = 0;
        self.router.directory.clear();
        self.router.filter.clear();
        self.router.transfers.clear();
        let mut joined = 0;
        for port in 0..ports.count() {
            if ports.read(port, objects::MEMBER) == Ok(1)
                && let (Some(slot), Some(settings)) = (ports.can_slot(port), ports.settings(port))
                && let Some(side) = self.sides.get_mut(usize::from(slot))
            {
                (side.port, side.node, side.bitrate) =
                    (port as u8, settings.node, settings.bitrate);
                (side.frame_flags, side.blocked) = (settings.frame_flags(), false);
                (side.client_until, side.overflow_until) = (Instant::ZERO, Instant::ZERO);
                side.queue.clear();
                self.members |= 1 << slot;
                joined |= 1 << port;
            }
        }
        ports.join(joined);
    }

    fn start(&mut self, now: Instant, ports: &mut Ports, io: &mut impl Io) {
        let (_, mut sides) = self.split(now, ports, io);
        let reset = CanFrame::new(
            cob_id::NMT.into(),
            &[NmtCommand::ResetCommunication as u8, NmtCommand::ALL_NODES],
        );
        for side in each(sides.members) {
            if sides.parameter(side, objects::RESET_AT_POWER_UP) != 0 {
                sides.send(side, Class::Nmt, &reset);
            }
        }
        self.run(now, ports, io);
    }

    #[inline(always)]
    fn split<'a, I>(
        &'a mut self,
        now: Instant,
        ports: &'a mut Ports,
        io: &'a mut I,
    ) -> (&'a mut Router, Sides<'a, I>) {
        (
            &mut self.router,
            Sides {
                now,
                members: self.members,
                all: &mut self.sides,
                ports,
                io,
            },
        )
    }

    /// A short PDO for one other side, which nothing else has a claim on, goes straight through.
    #[inline(never)]
    fn receive(
        &mut self,
        now: Instant,
        port: usize,
        frame: &CanFrame,
        ports: &mut Ports,
        io: &mut impl Io,
    ) {
        let Some(side) = ports.can_slot(port) else {
            return;
        };
        match self.pass_pdo(side, frame, ports, io) {
            Some(()) => ports.core.echo.load.count(frame),
            None => self.receive_in_full(now, side, frame, ports, io),
        }
    }

    #[inline(always)]
    fn pass_pdo(
        &mut self,
        side: u8,
        frame: &CanFrame,
        ports: &Ports,
        io: &mut impl Io,
    ) -> Option<()> {
        let targets = self.router.filter.route(frame.id)? & !1u8.wrapping_shl(side.into());
        let own = ports.can.get(usize::from(side))?;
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
        to.blocked = !io.send_can(to.port.into(), &copy);
        (!to.blocked).then_some(())
    }

    #[inline(never)]
    fn receive_in_full(
        &mut self,
        now: Instant,
        side: u8,
        frame: &CanFrame,
        ports: &mut Ports,
        io: &mut impl Io,
    ) {
        let (router, mut sides) = self.split(now, ports, io);
        if frame.len > if frame.is_fd() { 64 } else { 8 } || frame.is_fd() && !sides.is_fd(side) {
            return;
        }
        router.take(side, frame, Sender::Device, &mut sides);
        sides.deliver(side, frame);
        self.run(now, ports, io);
    }

    /// The order of turns follows CAN's own priorities: commands and errors, the port's node, PDOs, transfers.
    fn can_ready(&mut self, now: Instant, port: usize, ports: &mut Ports, io: &mut impl Io) {
        let Some(side) = ports.can_slot(port) else {
            return;
        };
        let (_, mut sides) = self.split(now, ports, io);
        if sides.drain(side, Class::Heartbeat) {
            sides.ports.can_ready(now, port, sides.io);
            let blocked = !sides.drain(side, Class::Data);
            sides
                .get(side)
                .into_iter()
                .for_each(|side| side.blocked = blocked);
        }
        self.run(now, ports, io);
    }

    #[inline(never)]
    fn run(&mut self, now: Instant, ports: &mut Ports, io: &mut impl Io) {
        ports.core.echo.load.update(now);
        let (router, mut sides) = self.split(now, ports, io);
        // What is left after these turns waits for the next call, so that no other port is held up.
        let mut deadline = now + Duration::from_micros(1);
        for _ in 0..MAX_TURNS {
            if sides.ports.core.echo.take_news() {
                router.hear_own_nodes(&mut sides);
            }
            let Router {
                directory,
                filter,
                transfers,
            } = router;
            let faults_end = directory.poll(&mut sides).min(end_overflows(&mut sides));
            let moved = transfers.advance(directory, &mut sides)
                | filter.advance(transfers, directory, &mut sides);
            if !moved && !sides.ports.core.echo.has_news() {
                deadline = faults_end
                    .min(transfers.deadline(&sides))
                    .min(filter.deadline());
                break;
            }
        }
        self.deadline = deadline;
    }
}

impl Router {
    fn hear_own_nodes(&mut self, sides: &mut Sides<'_, impl Io>) {
        if core::mem::take(&mut sides.ports.core.echo.changed) != 0 {
            self.directory.refresh(sides);
            self.filter.refresh(sides);
            follow_manager(sides);
        }
        for _ in 0..sides.ports.core.echo.waiting() {
            if let Some((port, frame)) = sides.ports.core.echo.pop()
                && let Some(side) = sides.ports.can_slot(port)
            {
                self.take(side, &frame, Sender::Gateway, sides);
            }
        }
        let stalled = core::mem::take(&mut sides.ports.core.echo.stalled);
        for port in (0..8).filter(|port| stalled >> port & 1 != 0) {
            sides.ports.can_ready(sides.now, port, sides.io);
        }
    }
}

/// A manager starts itself without a frame, and the gateway's other nodes go with it.
fn follow_manager(sides: &mut Sides<'_, impl Io>) {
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
        sides.ports.with_can(now, port, sides.io, |can, host| {
            if !can.is_manager() {
                can.command(now, command, host);
            }
        });
    }
}

/// Clears the overflows that are over, and returns when to look again.
fn end_overflows(sides: &mut Sides<'_, impl Io>) -> Instant {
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
