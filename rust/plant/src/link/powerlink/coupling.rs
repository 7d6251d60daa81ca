//! SYNC and TIME on a gateway's CAN ports, tied to the cycle of its POWERLINK port.

use fieldspan_od::Address;

use crate::diagnostic::{Problem, Result, Span};
use crate::link::Linker;
use crate::link::values::Values;
use crate::plant::{Port, PortId};

const SETTINGS: u16 = 0x2610;
const TIME_ID: Address = Address::new(0x1012, 0);
const PRODUCE_TIME: u32 = 1 << 30 | 0x100;
const CONSUME_TIME: u32 = 1 << 31 | 0x100;

fn lists(networks: &[(usize, Span)], network: usize) -> bool {
    networks.iter().any(|it| it.0 == network)
}

impl<'a> Linker<'a> {
    fn can_port(&self, id: PortId, (network, span): &(usize, Span)) -> Result<&'a Port> {
        let (gateway, name) = (
            &self.plant.gateways[id.gateway],
            &self.plant.networks[*network].name,
        );
        let port = gateway.ports.iter().find(|it| it.network == *network);
        let port = port.filter(|_| self.plant.networks[*network].protocol.is_can());
        port.ok_or_else(|| {
            Problem::at(
                span,
                format!("`{}` has no CAN port on `{name}`", gateway.name),
            )
        })
    }

    pub(super) fn check_coupling(&self, id: PortId) -> Result<()> {
        let port = self.plant.port(id);
        let (coupling, cycle) = (&port.powerlink.coupling, self.cycle_us(port.network));
        let period = coupling.sync.first().map_or(0, |it| self.cycle_us(it.0));
        let refuse = |span, message: &str, help: &str| Err(Problem::at(span, message).help(help));
        for named @ (network, span) in &coupling.sync {
            if !self.can_port(id, named)?.manager {
                let message = "only the manager of a network sends its SYNC";
                return refuse(span, message, "give that port `manager = true`");
            } else if self.cycle_us(*network) != period {
                let message = "all networks in `sync` need the same `cycle`";
                return refuse(span, message, "a port locks one SYNC period to its SoC");
            } else if !period.is_multiple_of(cycle) || !(1..=0xFFFF).contains(&(period / cycle)) {
                let message = format!("this network's `cycle` must be a multiple of {cycle} us");
                return refuse(span, &message, "a SYNC follows every n-th SoC, up to 65535");
            }
        }
        if let Some((offset, span)) = &coupling.sync_offset
            && offset.as_micros() >= period.into()
        {
            let message = format!("`sync_offset` must be less than {period} us");
            return refuse(span, &message, "that is the SYNC period");
        }
        for named @ (network, span) in &coupling.time_to {
            let sends_sync = self.can_port(id, named)?.manager && self.cycle_us(*network) != 0;
            if sends_sync && !coupling.sync.is_empty() && !lists(&coupling.sync, *network) {
                let message = "this network's SYNC would be locked together with its TIME";
                return refuse(span, message, "add it to `sync`");
            }
        }
        if let Some(named @ (network, span)) = &coupling.time_from {
            self.can_port(id, named)?;
            if lists(&coupling.time_to, *network) {
                let message = "the time cannot come from a network that it goes to";
                return refuse(span, message, "remove it from `time_to`");
            }
        }
        Ok(())
    }

    /// A port's share, whichever side it is on.
    pub(in crate::link) fn write_coupling(&self, id: PortId, values: &mut Values) {
        let (own, ports) = (self.plant.port(id), &self.plant.gateways[id.gateway].ports);
        for coupling in ports.iter().map(|it| &it.powerlink.coupling) {
            if lists(&coupling.time_to, own.network) {
                values.set_bits(TIME_ID, PRODUCE_TIME);
            } else if lists(coupling.time_from.as_slice(), own.network) {
                values.set_bits(TIME_ID, CONSUME_TIME);
            }
        }
        let coupling = &own.powerlink.coupling;
        if let Some(&(network, _)) = coupling.sync.first() {
            let offset = coupling
                .sync_offset
                .as_ref()
                .map_or(0, |it| it.0.as_micros());
            let cycles = self.cycle_us(network) / self.cycle_us(own.network);
            values.u16(SETTINGS, 1, cycles as u16);
            values.u32(SETTINGS, 2, offset as u32);
        }
        let is_target =
            |it: &Port| lists(&coupling.sync, it.network) || lists(&coupling.time_to, it.network);
        let targets = ports
            .iter()
            .rev()
            .fold(0, |mask, it| mask << 1 | u8::from(is_target(it)));
        if targets != 0 {
            values.u8(SETTINGS, 3, targets);
        }
        if !coupling.time_to.is_empty() {
            values.u32(SETTINGS, 4, coupling.time_period_ms);
        }
    }
}
