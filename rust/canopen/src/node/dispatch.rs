//! Which service gets a frame that is no RPDO.

use fieldspan_od::Instant;

use super::Node;
use super::parameters::Parameters;
use super::services::Services;
use crate::sdo_manager::SdoManager;
use crate::{CanFrame, Emergency, Event, FdOrder, Host, NmtCommand, NmtState, cob_id, lss};

impl Node {
    /// Also takes the frames that this node cannot use, and drops them.
    #[inline(never)]
    pub(super) fn receive_remote(&mut self, now: Instant, frame: &CanFrame, host: &mut impl Host) {
        let Services {
            shared,
            tpdos,
            liveness,
            ..
        } = &mut self.services;
        if frame.flags != CanFrame::REMOTE || frame.id > 0x7FF || shared.is_fd() {
            return;
        }
        match shared.state {
            NmtState::Initialising => {}
            _ if frame.id as u16 == cob_id::HEARTBEAT + u16::from(shared.id) => {
                liveness.guarded(now, shared, host)
            }
            NmtState::Operational => tpdos.request(frame.id as u16, shared),
            _ => {}
        }
    }

    #[inline(never)]
    pub(super) fn receive_service(
        &mut self,
        now: Instant,
        id: u32,
        payload: &[u8],
        host: &mut impl Host,
    ) {
        if id == lss::REQUEST.into() {
            return self.receive_lss(now, payload, host);
        }
        let services = &mut self.services;
        // Before any check of the state: a bridge has clients here even while this node is stopped.
        if let Ok(server @ 1..=127) = u8::try_from(id.wrapping_sub(cob_id::SDO_REQUEST.into()))
            && server != services.shared.id
            && !services.shared.is_fd()
        {
            (services.clients).hear_request(now, server, &mut services.shared, host);
        }
        let may_command = id == cob_id::NMT.into()
            && (services.restart.is_under_way() || services.deferred_reset != 0);
        if id > 0x7FF || services.shared.state == NmtState::Initialising && !may_command {
            return;
        }
        let id = id as u16;
        let communicates = services.shared.state.communicates();
        match (cob_id::split(id), payload) {
            ((cob_id::NMT, 0), &[command, target]) => {
                let Some(command) = NmtCommand::from_byte(command) else {
                    return;
                };
                services.manage(now, host, |manager, cx| {
                    manager.commanded(command, target, cx)
                });
                if !services.manager.is_active() {
                    services.consumer.commanded(command, target, host);
                }
                if target == NmtCommand::ALL_NODES || target == services.shared.id {
                    self.obey(now, command, host);
                }
            }
            ((cob_id::HEARTBEAT, node @ 1..), &[byte, ..]) => services.hear(now, node, byte, host),
            ((cob_id::NMT, 0x71..=0x76), _) => services.manage(now, host, |manager, cx| {
                manager.receive_negotiation(id, payload, cx)
            }),
            _ if !communicates => {}
            ((cob_id::SDO_REQUEST, client @ 1..), _) if services.shared.is_fd() => {
                self.servers.receive_fd(
                    client,
                    payload,
                    &mut Parameters {
                        now,
                        services,
                        host,
                    },
                );
            }
            ((cob_id::SDO_REQUEST, server), _) if server == services.shared.id => {
                self.servers.receive_classic(
                    payload,
                    &mut Parameters {
                        now,
                        services,
                        host,
                    },
                );
            }
            ((cob_id::SDO_RESPONSE, node @ 1..), _) => {
                services.manager.note_answer(node);
                self.receive_answer(now, id, payload, host);
            }
            _ if id == services.sync.id() => {
                let tick = services
                    .sync
                    .receive(now, payload, &mut services.shared, host);
                services.on_sync(tick, host);
            }
            _ if id == cob_id::can_id(services.clock.cob_id) => {
                services.receive_time(now, payload, host)
            }
            ((cob_id::EMCY, node @ 1..), _) => {
                let emergency = match services.shared.is_fd() && payload.len() > 8 {
                    true => Emergency::parse_fd(payload, FdOrder::of(host.dictionary())),
                    false => Emergency::parse(payload),
                };
                if let Some(emergency) = emergency {
                    host.notify(Event::Emergency { node, emergency });
                }
            }
            _ if id == lss::ANSWER => services.manager.receive_lss(payload, &mut services.shared),
            _ if id == cob_id::SDO_MANAGER && !services.shared.is_fd() => {
                _ = services.with_sdo_manager(SdoManager::scan)
            }
            _ if id == 0 => {}
            _ => match services.server_ids.iter().position(|&other| other == id) {
                Some(extra) => {
                    let parameters = &mut Parameters {
                        now,
                        services,
                        host,
                    };
                    self.servers.receive_on(extra + 1, payload, parameters);
                }
                None => {
                    let parameters = &mut Parameters {
                        now,
                        services,
                        host,
                    };
                    self.servers.receive_routed(id, payload, parameters);
                    self.receive_answer(now, id, payload, host);
                }
            },
        }
    }
}
