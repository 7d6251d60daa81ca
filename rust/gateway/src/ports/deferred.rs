//! Transfers that a port's server leaves to the gateway, which answers them later and in steps.
//!
//! To serve an entry this way, name it in `PortHost::defers` and work on its pipes from
//! [`Ports::answer_deferred`], called in `Ports::run_background`. That runs after each turn of such a
//! transfer; a responder that has made progress of its own sets `Background::has_news`. A transfer
//! whose [`Caller`] is no longer found by [`Ports::transfer`], or is not active, has been given up.

use fieldspan_od::capacity::{PORTS, TRANSFERS};
use fieldspan_od::{Instant, Pipe};

use super::{Core, Ports, Stack};
use crate::Io;
use crate::routing::Router;

/// From this slot on come the routing sessions whose target is the port's own node.
const FIRST_ROUTED: u8 = 0x80;

/// Tells one deferred transfer from any other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Caller {
    pub port: u8,
    /// Which of the port's servers.
    pub slot: u8,
    /// The client's node ID; 0 on a classic SDO channel. For a routing session, its count.
    pub node: u8,
    pub serial: u8,
}

impl Ports {
    /// Gives `respond` each deferred transfer that is under way, and lets the servers send what
    /// comes of it.
    pub fn answer_deferred(
        &mut self,
        now: Instant,
        io: &mut impl Io,
        respond: &mut dyn FnMut(&mut Core, Caller, &mut Pipe, &mut dyn Io),
    ) {
        for port in 0..PORTS {
            let mut moved = false;
            let servers = (0..FIRST_ROUTED).find(|&slot| self.transfer(port, slot).is_none());
            let sessions = TRANSFERS as u8 * u8::from(self.router.iter().any(Router::is_busy));
            for slot in (0..servers.unwrap_or(0)).chain(FIRST_ROUTED..FIRST_ROUTED + sessions) {
                let Some((core, caller, pipe)) = self.transfer(port, slot) else {
                    continue;
                };
                if pipe.is_deferred() && pipe.is_active() && !pipe.is_routed() {
                    let before = (pipe.room(), pipe.phase());
                    respond(core, caller, pipe, io);
                    moved |= before != (pipe.room(), pipe.phase());
                }
            }
            if moved {
                self.resume(now, port, io);
            }
        }
    }

    /// The pipe of one of a port's servers, in whatever state it is.
    pub fn transfer(&mut self, port: usize, slot: u8) -> Option<(&mut Core, Caller, &mut Pipe)> {
        let (node, pipe) = match *self.stacks.get(port)? {
            Stack::None => None,
            _ if slot >= FIRST_ROUTED => self
                .router
                .first_mut()?
                .own_transfer(port, (slot - FIRST_ROUTED).into()),
            Stack::Can(stack) => self.can.get_mut(usize::from(stack))?.transfer(slot.into()),
            Stack::Controlled(stack) => self
                .powerlink
                .get_mut(usize::from(stack))?
                .transfer(slot.into()),
        }?;
        let (port, serial) = (port as u8, pipe.serial());
        Some((
            &mut self.core,
            Caller {
                port,
                slot,
                node,
                serial,
            },
            pipe,
        ))
    }

    /// Lets a port's stack act on what has been done to its pipes.
    #[inline(never)]
    pub fn resume(&mut self, now: Instant, port: usize, io: &mut impl Io) {
        self.with_port(
            now,
            port,
            io,
            |can, host| can.resume(now, host),
            |cn, host| cn.resume(now, host),
        );
        self.settle(now, io);
    }
}
