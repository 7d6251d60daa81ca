//! Each port's process images as a map of their bytes.

use fieldspan_od::image::{Image, Variable};

use super::{Page, text};
use crate::build::Build;

const BYTES_PER_ROW: usize = 8;

impl Build {
    pub(super) fn map_images(&self, page: &mut Page) {
        let mut heading = Some("Process images");
        for (id, port) in self.plant.ports() {
            let gateway = &self.gateways[id.gateway];
            let network = &self.networks[port.network].name;
            for (image, verb) in [(Image::Input, "sends on"), (Image::Output, "receives from")] {
                let variables = gateway.ports[id.port].variables.iter();
                let variables: Vec<_> = variables.filter(|(it, _)| it.image == image).collect();
                if !variables.is_empty() {
                    heading.take().inspect(|it| page.element("h2", it));
                    page.element("h3", &format!("What {} {verb} {network}", gateway.name));
                    draw(&variables, page);
                }
            }
        }
    }
}

fn draw(variables: &[&(Variable, String)], page: &mut Page) {
    let mut owners = Vec::new();
    for (number, (variable, _)) in variables.iter().enumerate() {
        let end = variable.offset + variable.data_type.size().unwrap_or(1);
        owners.resize(owners.len().max(end.next_multiple_of(BYTES_PER_ROW)), None);
        owners[variable.offset..end].fill(Some(number));
    }
    page.0 += "\n<table class='map'>\n<tr><th>Byte</th>";
    (0..BYTES_PER_ROW).for_each(|byte| page.element("th", &format!("+{byte}")));
    for (row, owners) in owners.chunks(BYTES_PER_ROW).enumerate() {
        page.0 += &format!("</tr>\n<tr><th>{}</th>", row * BYTES_PER_ROW);
        for run in owners.chunk_by(|a, b| a == b) {
            page.0 += &match run[0].map(|it| variables[it]) {
                Some((variable, name)) => format!(
                    "<td colspan='{}' class='used'>{}<small>{} {}</small></td>",
                    run.len(),
                    text(name),
                    variable.address().unwrap_or_default(),
                    variable.data_type
                ),
                None => format!("<td colspan='{}'></td>", run.len()),
            };
        }
    }
    page.0 += "</tr>\n</table>\n";
}
