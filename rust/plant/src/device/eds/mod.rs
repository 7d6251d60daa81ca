//! EDS and DCF files (CiA 306).

mod compact;
mod general;
mod ini;
mod modules;
mod objects;
mod write;

use ini::{Heading, Sections};

use super::diagnostic::Report;
use super::{DeviceFile, FileError, Format};

const OBJECT_LISTS: [&str; 3] = ["MandatoryObjects", "OptionalObjects", "ManufacturerObjects"];
/// In kbit/s. [DeviceInfo] has a key for each.
const BIT_RATES: [u32; 8] = [10, 20, 50, 125, 250, 500, 800, 1000];

pub(super) fn read(text: &str, report: &mut Report) -> Result<DeviceFile, FileError> {
    let mut sections = Sections::parse(text, report)?;
    if !sections
        .0
        .keys()
        .any(|heading| matches!(heading, Heading::Object(_) | Heading::Entry(..)))
    {
        return Err(
            if sections.named("FileInfo").is_some() || sections.named("DeviceInfo").is_some() {
                report.error(
                    text.lines().count(),
                    "the file ends without any object section such as [1000]",
                )
            } else {
                report.error(
                    1,
                    "this is no EDS, DCF, XDD or XDC file: it has no object section such as [1000]",
                )
            },
        );
    }
    let mut file = DeviceFile {
        info: general::device_info(&mut sections, report),
        commissioning: general::commissioning(&mut sections, report),
        objects: objects::read(&mut sections, report)?,
        ..DeviceFile::default()
    };
    compact::add_implicit_pdos(&mut file, &mut sections, report);
    modules::read(&mut file, &mut sections, report)?;
    compact::apply_lists(&mut file, &mut sections, report);
    general::check_object_lists(&file, &mut sections, report);
    if file.entries().next().is_none() {
        return Err(report.error(
            text.lines().count(),
            "the file ends without describing any entry",
        ));
    }

    let mut others: Vec<_> = sections.0.into_values().collect();
    others.sort_by_key(|section| section.line);
    file.other_sections = others
        .iter()
        .map(|section| (section.name.to_owned(), section.other_keys()))
        .collect();
    if file.commissioning.is_some() || file.entries().any(|entry| entry.configured.is_some()) {
        file.format = Format::Dcf;
    }
    Ok(file)
}
