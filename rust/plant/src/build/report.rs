//! `report.html`: one page that needs no other file.

mod image;
mod topology;

use std::path::Path;

use fieldspan_gateway::OnLoss;
use quick_xml::escape::escape;

use super::{Build, Node, Pdo, PdoCount, Supervision, show_bound};
use crate::device::printable;
use crate::plant::literal::show;

const STYLE: &str = "\
:root { color-scheme: light dark }
body { font: 15px/1.45 system-ui, sans-serif; max-width: 70rem; margin: 2rem auto; padding: 0 1rem }
h2 { margin-top: 2.2rem }
table { border-collapse: collapse; margin: .8rem 0; font-variant-numeric: tabular-nums }
th, td { text-align: left; vertical-align: top; padding: .25rem 1.4rem .25rem 0;
  border-bottom: 1px solid #8884; white-space: pre-line }
svg { max-width: 100%; height: auto; font-size: 13px }
svg text { fill: currentColor }
svg .dim { opacity: .7; font-size: 12px }
.bus { stroke: currentColor; stroke-width: 3; fill: none }
.drop { stroke: currentColor }
.map { table-layout: fixed; width: 100%; font-size: 13px }
.map th { border: 0; padding: .2rem .4rem }
.map th:first-child { width: 2.5rem }
.map td { border: 1px solid #8886; padding: .2rem .4rem; overflow-wrap: anywhere }
.map .used { background: #38f2 }
summary { cursor: pointer }
.map small { display: block; opacity: .7 }
meter { width: 9rem; margin-right: .6rem }";

/// All names enter the page through here.
fn text(text: &str) -> String {
    let lines: Vec<String> = text.split('\n').map(printable).collect();
    escape(lines.join("\n")).into_owned()
}

struct Page(String);

impl Page {
    fn element(&mut self, tag: &str, content: &str) {
        self.0 += &format!("<{tag}>{}</{tag}>", text(content));
    }

    /// A table with no rows is left out, with its heading.
    fn table<const N: usize>(
        &mut self,
        (level, heading): (&str, &str),
        columns: [&str; N],
        rows: impl Iterator<Item = [String; N]>,
    ) {
        let mut rows = rows.peekable();
        if rows.peek().is_none() {
            return;
        }
        self.element(level, heading);
        self.0 += "\n<table>\n<tr>";
        columns.iter().for_each(|it| self.element("th", it));
        for row in rows {
            self.0 += "</tr>\n<tr>";
            row.iter().for_each(|it| self.element("td", it));
        }
        self.0 += "</tr>\n</table>\n";
    }
}

impl Build {
    pub(super) fn report(&self) -> String {
        self.page(|page| {
            page.element("h2", "Faults");
            page.element("p", "`fieldspan sim PLANT --faults -o DIR` writes this page with a table of what each output does at each fault.");
        })
    }

    /// `report.html` with the simulator's table of faults. Each of the `details` is a name with its
    /// own rows, which open on a click.
    pub fn report_with_faults<const N: usize>(
        &self,
        notes: &[String],
        columns: [&str; N],
        rows: &[[String; N]],
        details: &[(&str, Vec<[String; N]>)],
    ) -> String {
        self.page(|page| {
            page.table(("h2", "Faults"), columns, rows.iter().cloned());
            notes.iter().for_each(|it| page.element("p", it));
            for (name, rows) in details {
                page.0 += "\n<details>";
                page.table(("summary", name), columns, rows.iter().cloned());
                page.0 += "</details>\n";
            }
        })
    }

    fn page(&self, faults: impl FnOnce(&mut Page)) -> String {
        // Without its folder, so that the page is the same wherever it is built.
        let name = Path::new(&self.plant.name).file_name().unwrap_or_default();
        let title = format!("Fieldspan: {}", name.display());
        let mut page = Page("<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n".into());
        page.0 += "<meta charset=\"utf-8\">\n";
        page.0 += "<meta name=\"viewport\" content=\"width=device-width\">\n";
        page.element("title", &title);
        page.0 += &format!("\n<style>\n{STYLE}\n</style>\n</head>\n<body>\n");
        page.element("h1", &title);
        let warnings = self.warnings.iter();
        let warnings = warnings.map(|it| [it.line.to_string(), it.message.clone()]);
        page.table(("h2", "Warnings"), ["Line", "Warning"], warnings);
        self.draw_topology(&mut page);
        self.report_loads(&mut page);
        self.report_links(&mut page);
        faults(&mut page);
        self.report_signals(&mut page);
        self.map_images(&mut page);
        for network in 0..self.networks.len() {
            self.report_network(&mut page, network);
        }
        for device in 0..self.devices.len() {
            self.report_writes(&mut page, device);
        }
        page.0 + "</body>\n</html>\n"
    }

    fn report_loads(&self, page: &mut Page) {
        page.element("h2", "Loads");
        page.0 += "\n<table>\n<tr>";
        for column in ["Network", "Steady", "Peak", "Worst transfer"] {
            page.element("th", column);
        }
        for network in &self.networks {
            page.0 += "</tr>\n<tr>";
            page.element("td", &network.name);
            for share in [network.load.steady, network.load.peak] {
                page.0 += &format!(
                    "<td><meter value='{share:.3}' low='0.7' high='0.99' optimum='0'></meter>{:.1} %</td>",
                    100.0 * share
                );
            }
            page.element("td", &show_bound(network.load.response));
        }
        page.0 += "</tr>\n</table>\n";
        page.element("p", "On CAN the steady load is that of a plant at rest, and the peak that of one whose values all keep changing; both count the most stuff bits. On POWERLINK they are the cycle's fill without and with the nodes' times to answer. Latencies leave out the time that nodes take to compute.");
        for text in (0..self.networks.len()).filter_map(|it| self.assumption(it)) {
            page.element("p", &text);
        }
    }

    fn report_links(&self, page: &mut Page) {
        let rows = self.links.iter().map(|link| {
            let [from, to] =
                [&link.from, &link.to].map(|end| match self.plant.entry(end.device, &end.point) {
                    Some(entry) => format!("{}\n{}", end.label(), entry.name),
                    None => end.name.clone(),
                });
            let on_loss = match link.on_loss {
                OnLoss::Value(raw) => show(raw, link.to.value_type()),
                OnLoss::Hold => "hold".into(),
            };
            let way: Vec<&str> = link
                .gateways()
                .iter()
                .map(|&it| &*self.gateways[it].name)
                .collect();
            let way = if way.is_empty() {
                "(direct)".to_owned()
            } else {
                way.join(", ")
            };
            let mut types = link.to.value_type().to_string();
            if let Some(it) = link.conversion {
                let divisor = f64::from(it.divisor);
                let [scale, offset] =
                    [it.factor.into(), it.offset as f64].map(|it| (it / divisor) as f32);
                types += &format!("\n= {} × {scale} {offset:+}", link.from.value_type());
            }
            let mut latency = show_bound(link.latency.bound());
            if self.is_assumed(&link.latency) {
                latency += "\nif the assumed rates hold";
            }
            if link.latency.deadline.is_some() {
                latency += &format!("\ndeadline {}", show_bound(link.latency.deadline));
            }
            let stages = link.latency.stages.iter().map(|it| {
                let network = &self.networks[it.network].name;
                format!("{network} {}: {}", it.frame, show_bound(it.bound()))
            });
            [
                from,
                to,
                types,
                on_loss,
                way,
                latency,
                stages.collect::<Vec<_>>().join("\n"),
            ]
        });
        page.table(
            ("h2", "Links"),
            [
                "From",
                "To",
                "Type",
                "On loss",
                "Through",
                "Worst latency",
                "Of that",
            ],
            rows,
        );
    }

    fn report_signals(&self, page: &mut Page) {
        let rows = self.signals.iter().map(|signal| {
            [
                signal.name.clone(),
                signal.direction.name().into(),
                signal.data_type.to_string(),
                format!(
                    "{} {}",
                    self.gateways[signal.port.gateway].name, signal.address
                ),
                signal.frame.to_string(),
                signal.bit_offset.to_string(),
            ]
        });
        let columns = [
            "Signal",
            "Direction",
            "Type",
            "Variable",
            "Frame",
            "Bit offset",
        ];
        page.table(("h2", "Signals"), columns, rows);

        let rows = self.variables.iter().map(|variable| {
            let network = &self.networks[self.plant.port(variable.port).network].name;
            [
                variable.name.clone(),
                variable.direction.name().into(),
                variable.data_type.to_string(),
                format!("{network} {}", variable.address),
            ]
        });
        let columns = ["Name", "Direction", "Type", "Variable"];
        page.table(("h2", "Variables of the gateways"), columns, rows);
    }

    fn network_facts(&self, position: usize) -> String {
        let network = &self.plant.networks[position];
        let mut facts = format!("Network {}, {}", network.id, network.protocol.name());
        if network.protocol.is_can() {
            facts += &format!(", {} kbit/s", f64::from(network.bitrate) / 1e3);
        }
        if network.is_fd() {
            facts += &format!(" and {} kbit/s", f64::from(network.data_bitrate) / 1e3);
        }
        if let Some(cycle) = network.cycle {
            facts += &format!(", cycle {} ms", cycle.as_micros() as f64 / 1e3);
        }
        facts
    }

    fn report_network(&self, page: &mut Page, position: usize) {
        page.element("h2", &self.networks[position].name);
        page.element("p", &self.network_facts(position));

        let ports = self.plant.ports_on(position).map(|(id, port)| {
            let role = if port.manager {
                "gateway, manager"
            } else {
                "gateway"
            };
            let supervision = match port.heartbeat_ms {
                0 => Supervision::None,
                period_ms => Supervision::Heartbeat { period_ms },
            };
            (port.node, Node::Port(id), role.to_owned(), supervision)
        });
        let devices = self.plant.devices_on(position).map(|(n, device)| {
            let file = device.file.as_ref().map_or("no file", |it| &it.name);
            let kind = format!(
                "{file}{}",
                if device.mandatory { ", mandatory" } else { "" }
            );
            (
                device.node,
                Node::Device(n),
                kind,
                self.devices[n].supervision,
            )
        });
        let rows = ports.chain(devices).map(|(id, node, kind, supervision)| {
            let supervision = match supervision {
                Supervision::None => String::new(),
                Supervision::Heartbeat { period_ms } => format!("heartbeat, {period_ms} ms"),
                Supervision::Guarding { period_ms } => format!("guarding, {period_ms} ms"),
            };
            let count = |it: PdoCount| match it.available {
                Some(available) => format!("{} of {available}", it.used),
                None => it.used.to_string(),
            };
            let used = self.pdo_use_of(node);
            [
                id.to_string(),
                self.node_name(node).into(),
                kind,
                supervision,
                count(used.receive),
                count(used.transmit),
            ]
        });
        page.table(
            ("h3", "Nodes"),
            ["Node", "Name", "Kind", "Error control", "RPDOs", "TPDOs"],
            rows,
        );

        let rows = self.networks[position]
            .pdos
            .iter()
            .map(|it| self.pdo_row(it));
        let columns = ["Frame", "From", "To", "Bytes", "Sent", "Contents"];
        page.table(("h3", "PDOs"), columns, rows);
    }

    fn pdo_row(&self, pdo: &Pdo) -> [String; 6] {
        let consumers: Vec<&str> = pdo.consumers.iter().map(|&it| self.node_name(it)).collect();
        let contents = pdo.contents.iter();
        let contents = contents.map(|it| format!("bit {}: {}", it.bit_offset, it.name));
        let mut sent = match (pdo.cyclic, pdo.event_timer_ms) {
            (true, _) if pdo.transmission == 0 => "on the SYNC after a change".into(),
            (true, _) if (2..=240).contains(&pdo.transmission) => {
                format!("every {} SYNCs", pdo.transmission)
            }
            (true, _) => "cyclically".into(),
            (false, 0) => "on change".into(),
            (false, ms) => format!("on change, and after {ms} ms"),
        };
        if pdo.inhibit != 0 && !pdo.cyclic {
            sent += &format!("\ninhibit time {} ms", f64::from(pdo.inhibit) / 10.0);
        }
        [
            pdo.frame.to_string(),
            self.node_name(pdo.producer).into(),
            consumers.join(", "),
            pdo.bytes.to_string(),
            sent,
            contents.collect::<Vec<_>>().join("\n"),
        ]
    }

    fn report_writes(&self, page: &mut Page, position: usize) {
        let device = &self.devices[position];
        let rows = device.writes.iter().filter_map(|write| {
            let file = self.plant.devices[position].file.as_ref()?;
            let value = match file.entry(write.address)?.data_type.size() {
                Some(size) => format!("{:01$X}h", write.number(), 2 * size),
                None => format!("{} bytes", write.data.len()),
            };
            Some([
                write.address.to_string(),
                file.full_name(write.address)?,
                value,
            ])
        });
        let heading = format!("Written to {} at boot", device.name);
        page.table(("h2", &heading), ["Entry", "Name", "Value"], rows);
    }
}
