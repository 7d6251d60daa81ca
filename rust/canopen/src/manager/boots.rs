//! The boots that are under way. Each runs one node's boot-slave process on a client of the pool.

use fieldspan_od::capacity::BLOCK_DOWNLOADS;
use fieldspan_od::{NodeId, Phase, Pipe, role};

use super::boot_slave::{BootSlave, Progress};
use super::managed::assignment::MAY_BOOT;
use super::managed::{Job, Managed};
use super::{AT_ONCE, BUILT_IN, BootFailure, BootStep, Context, Nodes};
use crate::clients::BOOTS;
use crate::shared::{timer, work};
use crate::{ClientHandle, Clients, Event, Host, NmtCommand};

/// A block download must be able to repeat 127 segments.
const BLOCK_BYTES: usize = 127 * 7 + 1;

#[repr(C)]
struct Boot {
    node: Option<NodeId>,
    /// It has the pipe that is large enough for block transfer.
    has_block_pipe: bool,
    /// The node whose boot was last broken off here.
    broken_off: Option<NodeId>,
    boot_slave: BootSlave,
    pipe: Pipe<[u8; 64]>,
}

type BlockPipe = [Pipe<[u8; BLOCK_BYTES]>; role::STORAGE as usize * BUILT_IN * BLOCK_DOWNLOADS];

#[repr(C)]
pub(super) struct Boots {
    /// One program at a time goes in blocks, and any others in segments.
    block_pipe: BlockPipe,
    /// Where the search for the next node to boot goes on, so that none is starved.
    turn: usize,
    /// Each has the client with its number.
    all: [Boot; BOOTS],
}

impl Boots {
    pub const fn new() -> Self {
        Self {
            all: [const {
                Boot {
                    node: None,
                    has_block_pipe: false,
                    broken_off: None,
                    boot_slave: BootSlave::new(),
                    pipe: Pipe::new(),
                }
            }; _],
            block_pipe: [const { Pipe::new() }; _],
            turn: 0,
        }
    }

    pub fn clear(&mut self) {
        self.all.iter_mut().for_each(Boot::close);
    }

    pub fn serves(&self, node: u8) -> bool {
        self.all.iter().any(|boot| boot.is_of(node))
    }

    /// What a boot-up of this node now would break off, if that is worth reporting.
    pub fn interruption(&self, node: u8) -> Option<BootFailure> {
        let boot = self.all.iter().find(|boot| boot.is_of(node))?;
        boot.boot_slave.interruption()
    }

    pub fn pipe_of(&mut self, client: ClientHandle) -> Option<&mut Pipe> {
        let boot = self.all.get_mut(usize::from(client.0))?;
        Some(choose(
            boot.has_block_pipe,
            &mut boot.pipe,
            &mut self.block_pipe,
        ))
    }

    /// Ends the boots of nodes that have moved on or have started over. Without `nodes`, it ends all.
    pub fn release_stale(&mut self, nodes: Option<&Nodes>, cx: &mut Context<impl Host>) {
        for (boot, number) in self.all.iter_mut().zip(0..) {
            let is_current = |managed: &Managed| match boot.boot_slave.job {
                Job::None => managed.step == BootStep::InSession,
                job => managed.job == job,
            };
            if let Some(node) = boot.node
                && !nodes
                    .and_then(|it| it.get(node.get()))
                    .is_some_and(is_current)
            {
                // Most nodes boot twice, at power-on and at our reset. That does not cost them their turn.
                let managed = nodes.and_then(|it| it.get(node.get()));
                if let Some(managed) = managed.filter(|it| it.step == BootStep::Queued)
                    && boot.broken_off.replace(node) != Some(node)
                {
                    self.turn = managed.slot.into();
                }
                boot.close();
                cx.clients.release(ClientHandle(number), cx.shared);
                cx.shared.timers.cancel(timer::CLIENT + usize::from(number));
            }
        }
    }

    /// Returns true if every boot is waiting.
    pub fn run(&mut self, nodes: &mut Nodes, cx: &mut Context<impl Host>) -> bool {
        let mut may_find_queued = true;
        for number in 0..self.all.len() {
            if may_find_queued && self.all.get(number).is_some_and(|it| it.node.is_none()) {
                may_find_queued = self.start_next(number, nodes, cx).is_some();
            }
            self.run_one(number, nodes, cx);
            // After any progress the pass starts anew, with NMT commands going out first.
            if cx.shared.blocked || cx.shared.work & work::MANAGER != 0 {
                cx.shared.work |= work::MANAGER;
                return false;
            }
        }
        true
    }

    fn run_one(
        &mut self,
        number: usize,
        nodes: &mut Nodes,
        cx: &mut Context<impl Host>,
    ) -> Option<()> {
        let node = self.all.get(number)?.node?;
        let is_lent = self.all.iter().any(|boot| boot.has_block_pipe);
        let (boot, client) = (self.all.get_mut(number)?, ClientHandle(number as u8));
        let managed = nodes.find(node.get(), cx)?;
        let mut frames = 0;
        let progress = loop {
            if frames == Clients::FRAMES_PER_STEP && cx.host.resets_in_steps() {
                cx.shared
                    .timers
                    .set(timer::CLIENT + number, cx.now + AT_ONCE);
                return None;
            }
            let pipe = choose(boot.has_block_pipe, &mut boot.pipe, &mut self.block_pipe);
            if let Some(progress) = boot.boot_slave.advance(pipe, managed, cx) {
                break progress;
            }
            let (timeout, block) = boot.boot_slave.timeout_and_mode(managed);
            let channel = cx.clients.get(client)?;
            channel.configure(timeout, block);
            let sent = channel.send(cx.now, pipe, |frame| cx.shared.transmit(frame, cx.host));
            frames += usize::from(sent);
            if !sent && !matches!(pipe.phase(), Phase::Done | Phase::Aborted(_)) {
                let until = match pipe.is_active() {
                    true => channel.deadline(),
                    false => boot.boot_slave.pause(cx.now),
                };
                cx.shared.timers.set(timer::CLIENT + number, until);
                return None;
            }
        };
        match progress {
            Progress::Downloading(on) => {
                boot.has_block_pipe = on && !is_lent;
                choose(boot.has_block_pipe, &mut boot.pipe, &mut self.block_pipe).close();
                // The new pipe's serial numbers mean nothing to the channel.
                cx.clients.seize(client, node, cx.shared, cx.host);
            }
            progress => follow(progress, managed, cx),
        }
        cx.shared.work |= work::MANAGER;
        None
    }

    /// Nodes that have shown themselves go before those that are only being polled for.
    fn start_next(
        &mut self,
        number: usize,
        nodes: &mut Nodes,
        cx: &mut Context<impl Host>,
    ) -> Option<()> {
        let (earlier, later) = nodes.all.split_at_checked(self.turn)?;
        let mut next = None;
        for managed in later.iter().chain(earlier) {
            let is_urgent = match managed.job {
                Job::None if managed.step == BootStep::Queued => managed.present,
                Job::None => continue,
                _ if self.serves(managed.node) => continue,
                _ => true,
            };
            if is_urgent || next.is_none() {
                next = Some(managed.slot);
            }
            if is_urgent {
                break;
            }
        }
        self.turn = usize::from(next?) + 1;
        let (managed, boot) = (nodes.all.get_mut(self.turn - 1)?, self.all.get_mut(number)?);
        if managed.job == Job::None {
            managed.step = BootStep::InSession;
        }
        (boot.node, boot.boot_slave) = (NodeId::new(managed.node), BootSlave::of(managed.job));
        boot.pipe.close();
        (cx.clients).seize(ClientHandle(number as u8), boot.node?, cx.shared, cx.host);
        Some(())
    }
}

fn choose<'a>(large: bool, own: &'a mut Pipe, block_pipe: &'a mut BlockPipe) -> &'a mut Pipe {
    match block_pipe.first_mut() {
        Some(pipe) if large => pipe,
        _ => own,
    }
}

fn follow(progress: Progress, managed: &mut Managed, cx: &mut Context<impl Host>) {
    let node = managed.node;
    match progress {
        Progress::Found => {
            managed.present = true;
            if managed.is_reset {
                // It may have been deaf just after its boot-up.
                managed.take_back(cx);
            } else if !managed.kept && managed.has(MAY_BOOT) {
                follow(Progress::Reset(NmtCommand::ResetCommunication), managed, cx);
            }
        }
        Progress::Reset(command) => {
            managed.restart(command, cx);
            managed.reset_arrived = true;
        }
        Progress::MayBeRunning => managed.probe(cx),
        Progress::Compared => managed.supervise(cx),
        Progress::JobDone => managed.job = Job::None,
        Progress::Downloading(_) => {}
        Progress::Updated => {
            managed.updating = false;
            cx.host.notify(Event::NodeUpdated { node });
            managed.boot(cx);
        }
        Progress::Configured { entries } => {
            cx.host.notify(match entries {
                Some(entries) => Event::NodeConfigured { node, entries },
                None => Event::NodeUpToDate { node },
            });
            (managed.forced, managed.restored) = (false, false);
            managed.verify(cx);
        }
        Progress::Failed(failure) => managed.fail(failure, cx),
        Progress::Rejected(finding) => managed.reject(finding, cx),
    }
}

impl Boot {
    fn is_of(&self, node: u8) -> bool {
        self.node.is_some_and(|it| it.get() == node)
    }

    fn close(&mut self) {
        (self.node, self.has_block_pipe) = (None, false);
    }
}
