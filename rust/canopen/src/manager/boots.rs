//! The manager's SDO clients. Each carries the boot-slave process of one node's boot.

use fieldspan_od::capacity::{BLOCK_DOWNLOADS, SDO_CLIENTS};
use fieldspan_od::{Instant, Phase, Pipe, role};

use super::boot_slave::{BootSlave, Progress};
use super::managed::assignment::MAY_BOOT;
use super::managed::{Job, Managed};
use super::{BUILT_IN, BootFailure, BootStep, Context, Nodes};
use crate::shared::{Shared, timer, work};
use crate::{ClientChannel, Event, Host, NmtCommand, cob_id};

/// A block download must be able to repeat 127 segments.
const BLOCK_BYTES: usize = 127 * 7 + 1;

#[repr(C)]
struct Boot {
    /// 0 while the boot is free.
    node: u8,
    /// It has the pipe that is large enough for block transfer.
    has_block_pipe: bool,
    boot_slave: BootSlave,
    pipe: Pipe<[u8; 64]>,
    channel: ClientChannel,
}

type BlockPipe = [Pipe<[u8; BLOCK_BYTES]>; role::STORAGE as usize * BUILT_IN * BLOCK_DOWNLOADS];

#[repr(C)]
pub(super) struct Boots {
    /// One program at a time goes in blocks, and any others in segments.
    block_pipe: BlockPipe,
    /// Where the search for the next node to boot goes on, so that none is starved.
    turn: usize,
    all: [Boot; SDO_CLIENTS * BUILT_IN],
}

impl Boots {
    pub const fn new() -> Self {
        Self {
            all: [const {
                Boot {
                    node: 0,
                    has_block_pipe: false,
                    boot_slave: BootSlave::new(),
                    channel: ClientChannel::new(),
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
        self.all.iter().any(|boot| boot.node == node)
    }

    /// What a boot-up of this node now would break off, if that is worth reporting.
    pub fn interruption(&self, node: u8) -> Option<BootFailure> {
        let boot = self.all.iter().find(|boot| boot.node == node)?;
        boot.boot_slave.interruption()
    }

    pub fn receive(&mut self, now: Instant, node: u8, response: &[u8], shared: &mut Shared) {
        // A USDO answer names its client; an SDO answer can only be meant for the channel's one client.
        if shared.is_fd() && response.first() != Some(&shared.id) {
            return;
        }
        if let Some(boot) = self.all.iter_mut().find(|boot| boot.node == node) {
            let pipe = choose(boot.has_block_pipe, &mut boot.pipe, &mut self.block_pipe);
            boot.channel.receive(now, response, pipe);
            shared.work |= work::MANAGER;
        }
    }

    /// Frees the boots of nodes that have moved on, or have started over.
    pub fn release_stale(&mut self, nodes: &Nodes, shared: &mut Shared) {
        for (number, boot) in self.all.iter_mut().enumerate() {
            let is_current = |managed: &Managed| match boot.boot_slave.job {
                Job::None => managed.step == BootStep::InSession,
                job => managed.job == job,
            };
            if boot.node != 0 && !nodes.get(boot.node).is_some_and(is_current) {
                boot.close();
                shared.timers.cancel(timer::CLIENT + number);
            }
        }
    }

    /// Returns true if every boot is waiting.
    pub fn run(&mut self, nodes: &mut Nodes, cx: &mut Context<impl Host>) -> bool {
        for number in 0..self.all.len() {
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
        if self.all.get(number)?.node == 0 {
            let next = self.next_queued(nodes)?;
            self.all.get_mut(number)?.open(next, number, cx.shared);
        }
        let is_lent = self.all.iter().any(|boot| boot.has_block_pipe);
        let boot = self.all.get_mut(number)?;
        let managed = nodes.find(boot.node)?;
        let progress = loop {
            let pipe = choose(boot.has_block_pipe, &mut boot.pipe, &mut self.block_pipe);
            if let Some(progress) = boot.boot_slave.advance(pipe, managed, cx) {
                break progress;
            }
            let (timeout, block) = boot.boot_slave.manner(managed);
            boot.channel.configure(timeout, block);
            let transmit = |frame: &_| cx.shared.transmit(frame, cx.host);
            let sent = boot.channel.send(cx.now, pipe, transmit);
            if !sent && !matches!(pipe.phase(), Phase::Done | Phase::Aborted(_)) {
                let until = match pipe.is_active() {
                    true => boot.channel.deadline(),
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
                boot.connect(number, cx.shared);
            }
            progress => follow(progress, managed, cx),
        }
        cx.shared.work |= work::MANAGER;
        None
    }

    /// Nodes that have shown themselves go before those that are only being polled for.
    fn next_queued<'a>(&mut self, nodes: &'a mut Nodes) -> Option<&'a Managed> {
        let count = nodes.all.len();
        let order = || (self.turn + 1..count).chain(0..=self.turn);
        let queued = |slot: &usize, present| {
            let managed = nodes.all.get(*slot);
            managed.is_some_and(|it| match it.job {
                Job::None => it.step == BootStep::Queued && it.present == present,
                _ => !self.serves(it.node),
            })
        };
        self.turn = order()
            .find(|slot| queued(slot, true))
            .or_else(|| order().find(|slot| queued(slot, false)))?;
        let managed = nodes.all.get_mut(self.turn)?;
        if managed.job == Job::None {
            managed.step = BootStep::InSession;
        }
        Some(managed)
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
    }
}

impl Boot {
    fn open(&mut self, managed: &Managed, number: usize, shared: &Shared) {
        (self.node, self.boot_slave) = (managed.node, BootSlave::of(managed.job));
        self.pipe.close();
        self.connect(number, shared);
    }

    /// `number` tells this boot from the manager's others.
    fn connect(&mut self, number: usize, shared: &Shared) {
        if shared.is_fd() {
            self.channel
                .open_fd(shared.id, self.node, number as u8 + 1, shared.frame_flags);
        } else {
            self.channel
                .open_classic(cob_id::SDO_REQUEST + u16::from(self.node));
        }
    }

    fn close(&mut self) {
        (self.node, self.has_block_pipe) = (0, false);
    }
}
