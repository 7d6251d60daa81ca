//! The plant as a drawing: a line for each network, with its nodes below it. A gateway's ports have
//! its colour, and a line of that colour in the left margin joins their networks.

use super::{Page, text};
use crate::build::Build;

const COLUMNS: usize = 6;
const BOX_WIDTH: usize = 148;
const COLUMN: usize = BOX_WIDTH + 12;
const ROW: usize = 66;
const HEADING: usize = 40;
const LANE: usize = 14;
/// The characters that fit a box.
const LABEL: usize = 19;

struct Lane {
    gateway: usize,
    x: usize,
    /// Its first and last network.
    span: (usize, usize),
}

fn colour(gateway: usize) -> String {
    format!("hsl({} 65% 48%)", (210 + 137 * gateway) % 360)
}

impl Build {
    pub(super) fn draw_topology(&self, page: &mut Page) {
        let lanes = self.lanes();
        let left = lanes.iter().map(|it| it.x).max().unwrap_or(0) + 2 * LANE;
        let (mut svg, mut y, mut levels) = (String::new(), 0, Vec::new());
        for network in 0..self.networks.len() {
            y += HEADING;
            levels.push(y);
            let name = text(&self.networks[network].name);
            let facts = text(&self.network_facts(network));
            svg += &format!(
                "<text x='{}' y='{}'><tspan font-weight='600'>{name}</tspan><tspan dx='10' class='dim'>{facts}</tspan></text>\n",
                left + 8,
                y - 10
            );
            y += self.draw_nodes(network, (left, y), &mut svg);
        }
        for Lane { gateway, x, span } in lanes {
            let (colour, [top, bottom]) = (colour(gateway), [levels[span.0], levels[span.1]]);
            svg += &format!("<path d='M{x} {top}V{bottom}' stroke='{colour}' stroke-width='3'/>\n");
            for port in &self.plant.gateways[gateway].ports {
                let y = levels[port.network];
                svg += &format!("<path class='drop' d='M{x} {y}H{left}'/>");
                svg += &format!("<circle cx='{x}' cy='{y}' r='5' fill='{colour}'/>\n");
            }
        }
        page.element("h2", "Topology");
        let width = left + COLUMNS * COLUMN + LANE;
        page.0 += &format!(
            "\n<svg viewBox='0 0 {width} {y}' width='{width}' role='img' aria-label='The networks and their nodes'>\n{svg}</svg>\n"
        );
    }

    fn lanes(&self) -> Vec<Lane> {
        let mut lanes: Vec<Lane> = Vec::new();
        for (gateway, it) in self.plant.gateways.iter().enumerate() {
            let networks = || it.ports.iter().map(|it| it.network);
            let span = networks().min().zip(networks().max());
            let Some(span) = span.filter(|(first, last)| first != last) else {
                continue;
            };
            let meets = |it: &&Lane| it.span.0 <= span.1 && span.0 <= it.span.1;
            let is_free = |x: &usize| lanes.iter().filter(meets).all(|it| it.x != *x);
            let x = (LANE / 2..).step_by(LANE).find(is_free).unwrap_or(0);
            lanes.push(Lane { gateway, x, span });
        }
        lanes
    }

    /// Returns the height that they take.
    fn draw_nodes(&self, network: usize, (left, top): (usize, usize), svg: &mut String) -> usize {
        let ports = self.plant.ports_on(network).map(|(id, port)| {
            let role = if port.manager { "manager" } else { "gateway" };
            (
                &self.gateways[id.gateway].name,
                port.node,
                role,
                colour(id.gateway),
            )
        });
        let devices = self.plant.devices_on(network).map(|(_, it)| {
            let role = if it.file.is_some() {
                "device"
            } else {
                "no file"
            };
            (&it.name, it.node, role, "#888".to_owned())
        });
        let nodes: Vec<_> = ports.chain(devices).collect();
        *svg += &format!("<path class='bus' d='M{left} {top}h{COLUMN}'/>");
        for (row, nodes) in nodes.chunks(COLUMNS).enumerate() {
            let (y, length) = (top + row * ROW, nodes.len() * COLUMN);
            *svg += &format!("<path class='bus' d='M{left} {top}V{y}h{length}'/>\n");
            for (column, (name, node, role, colour)) in nodes.iter().enumerate() {
                let (x, middle) = (left + 12 + column * COLUMN, BOX_WIDTH / 2);
                let mut label: String = name.chars().take(LABEL).collect();
                if label.len() < name.len() {
                    label.push('…');
                }
                *svg += &format!(
                    "<g transform='translate({x} {y})' text-anchor='middle'><title>{}</title>\
                     <path class='drop' d='M{middle} 0v12'/>\
                     <rect y='12' width='{BOX_WIDTH}' height='42' rx='5' stroke='{colour}' fill='{colour}' fill-opacity='.14'/>\
                     <text x='{middle}' y='30'>{}</text>\
                     <text x='{middle}' y='46' class='dim'>node {node}, {role}</text></g>\n",
                    text(name),
                    text(&label)
                );
            }
        }
        nodes.len().div_ceil(COLUMNS).max(1) * ROW
    }
}
