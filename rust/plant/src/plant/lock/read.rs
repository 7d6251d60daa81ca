//! From a lock file to a [`Lock`]. What no build could have written is refused.

use std::io::ErrorKind;
use std::ops::Range;
use std::path::Path;

use fieldspan_canopen::cob_id::is_restricted;
use fieldspan_od::capacity::IMAGE_BYTES;
use fieldspan_od::image::{self, Image, Variable};
use fieldspan_od::{Address, DataType};
use fieldspan_powerlink::limits::MAX_PAYLOAD;

use super::{FORMAT, Lock, LockedFrame, Named, Place};
use crate::build::{Direction, Frame};
use crate::device::{decode, read_file};
use crate::diagnostic::{PlantError, Problem, Result, Source};
use crate::plant::syntax::{self, Item, Table};
use crate::plant::{Priority, parse_address};

const RESTORE: &str = "restore the lock from version control. Delete it only if every PLC will be \
                       programmed anew: its signals may then move unnoticed";
const MERGE: &str = "take the whole lock from the side that the PLC was programmed with, and \
                     build again";

impl Lock {
    /// The lock beside a plant file, which is empty if there is none.
    pub fn load(plant: &Path) -> std::result::Result<Self, PlantError> {
        let path = Self::path(plant);
        let is_absent = |kind| matches!(kind, ErrorKind::NotFound | ErrorKind::InvalidFilename);
        if (path.symlink_metadata()).is_err_and(|it| is_absent(it.kind())) {
            return Ok(Self::default());
        }
        let name = path.display().to_string();
        let text = read_file(&path).and_then(|bytes| decode(&name, &bytes));
        let text = text.map_err(|error| {
            let mut error = PlantError::new(error.to_string().replace("device file", "lock"));
            error.help = Some(RESTORE.into());
            error
        })?;
        Self::parse(&name, &text)
    }

    pub fn parse(name: &str, text: &str) -> std::result::Result<Self, PlantError> {
        read(text).map_err(|problem| problem.into_error(&Source::new(name, text)))
    }
}

fn read(text: &str) -> Result<Lock> {
    let mut markers = text.match_indices("<<<<<<<");
    if let Some((at, marker)) = markers.find(|&(at, _)| at == 0 || text[..at].ends_with('\n')) {
        let span = at..at + marker.len();
        return Err(Problem::at(&span, "the lock has a merge conflict").help(MERGE));
    }
    let damaged = |problem: Problem| problem.help(RESTORE);
    let document = syntax::parse(text).map_err(damaged)?;
    let root = Table::new(&document, 0..0);
    let format = root.require("format", "").map_err(damaged)?;
    if format.integer(FORMAT..=u8::MAX).map_err(damaged)? > FORMAT {
        let problem = format.problem("a later release of fieldspan has written this lock");
        return Err(problem.help("use that release"));
    }
    let lock = read_root(root).map_err(damaged)?;
    lock.check_overlaps()
        .map_err(|message| Problem::at(&(0..0), message).help(MERGE))?;
    Ok(lock)
}

fn read_root(root: Table) -> Result<Lock> {
    let root = root.only(&["format", "mapping_version", "frames"])?;
    let frames = root.get("frames").into_iter().flat_map(Item::list);
    Ok(Lock {
        mapping_version: root.require("mapping_version", "")?.integer(0..=0xF0)?,
        frames: frames.map(|it| read_frame(&it)).collect::<Result<_>>()?,
    })
}

fn read_frame(item: &Item) -> Result<LockedFrame> {
    #[rustfmt::skip]
    let table = item.table()?.only(&[
        "network", "gateway", "device", "direction", "can_id", "priority", "bytes", "padding", "signals",
    ])?;
    let named = |key, id| -> Result<Named> {
        let table = table.require(key, "")?.table()?.only(&["name", id])?;
        Ok(Named {
            name: table.require("name", "")?.text()?.to_owned(),
            id: table.require(id, "")?.integer(1..=254)?,
        })
    };
    let directions = [Direction::Input, Direction::Output].map(|it| (it.name(), it));
    let direction = table.require("direction", "")?.choice(&directions)?;
    let can_id = table.optional("can_id", |item| match item.integer(0..=0x7FF)? {
        id if is_restricted(id) => Err(item.problem("no PDO may have this CAN-ID")),
        id => Ok(id),
    })?;
    let (frame, longest) = match (can_id, direction) {
        (Some(id), _) => (Frame::Can(id), 64),
        (None, Direction::Input) => (Frame::PRes, MAX_PAYLOAD),
        (None, Direction::Output) => (Frame::PReq, MAX_PAYLOAD),
    };
    let priorities = [("high", Priority::High), ("low", Priority::Low)];
    let padding = table.get("padding").into_iter().flat_map(Item::list);
    let padding = padding.map(|it| Ok(read_variable(&it, direction)?.1));
    let mut frame = LockedFrame {
        network: named("network", "id")?,
        gateway: named("gateway", "node")?,
        device: named("device", "node")?,
        direction,
        frame,
        priority: table.optional("priority", |it| it.choice(&priorities))?,
        bytes: table.require("bytes", "")?.integer(1..=longest)?,
        padding: padding.collect::<Result<_>>()?,
        places: Vec::new(),
    };
    for item in table.require("signals", "")?.list() {
        frame.places.push(read_place(&item, &frame)?);
    }
    frame.places.sort_by_key(|it| it.byte);
    Ok(frame)
}

fn read_place(item: &Item, frame: &LockedFrame) -> Result<Place> {
    let table = (item.table()?).only(&["byte", "name", "type", "variable", "retired"])?;
    let types = (0..0x20).map(DataType).filter(|it| it.size().is_some());
    let types: Vec<_> = types.filter_map(|it| Some((it.name()?, it))).collect();
    let data_type = table.require("type", "")?.choice(&types)?;
    let (variable, address) = read_variable(table.require("variable", "")?, frame.direction)?;
    let place = Place {
        byte: table.require("byte", "")?.integer(0..=MAX_PAYLOAD)?,
        name: table.require("name", "")?.text()?.to_owned(),
        data_type,
        variable: address,
        is_retired: table.flag("retired")?,
    };
    let stands_in = !image::TYPES.contains(&data_type);
    let is_alike = stands_in && data_type.size() == variable.data_type.size();
    let is_twin = |it: &Place| it.is(&place.name, data_type);
    Err(
        item.problem(if variable.data_type != data_type && !is_alike {
            format!("{address} is no variable for {data_type}")
        } else if !frame.is_can() && variable.offset != usize::from(place.byte) {
            format!("{address} lies at byte {}", variable.offset)
        } else if bytes_of(place.byte.into(), data_type).end > frame.bytes.into() {
            format!("this signal ends after the frame's {} bytes", frame.bytes)
        } else if frame.places.iter().any(is_twin) {
            format!("`{}` has two places", place.name)
        } else {
            return Ok(place);
        }),
    )
}

fn read_variable(item: &Item, direction: Direction) -> Result<(Variable, Address)> {
    // What the device sends, the port receives.
    let image = match direction {
        Direction::Input => Image::Input,
        Direction::Output => Image::Output,
    };
    let found = parse_address(item.text()?).and_then(|it| Some((Variable::at(it)?, it)));
    let found = found.filter(|(it, _)| {
        it.image == image && bytes_of(it.offset, it.data_type).end <= IMAGE_BYTES
    });
    found.ok_or_else(|| item.problem(format!("this is no variable for an {}", direction.name())))
}

fn bytes_of(start: usize, data_type: DataType) -> Range<usize> {
    start..start + data_type.size().unwrap_or(1)
}

impl Lock {
    /// A merge that keeps both sides gives one place to two signals.
    pub(crate) fn check_overlaps(&self) -> std::result::Result<(), String> {
        let mut taken = Vec::new();
        for frame in &self.frames {
            let port = (
                &frame.network.name,
                frame.is_can(),
                frame.gateway.id,
                frame.direction,
            );
            for it in &frame.places {
                let offset = Variable::at(it.variable).map_or(0, |it| it.offset);
                for (within, start) in [(Some(frame.frame), it.byte.into()), (None, offset)] {
                    // The inputs that one variable of a gateway's program feeds share it.
                    let shared = (frame.direction == Direction::Input).then_some(it.variable);
                    taken.push(((port, within), bytes_of(start, it.data_type), shared, it));
                }
            }
        }
        taken.sort_by_key(|(space, bytes, ..)| (*space, bytes.start));
        for (one, next) in taken.iter().zip(taken.iter().skip(1)) {
            let is_shared = one.2.is_some() && one.2 == next.2 && one.1 == next.1;
            if one.0 == next.0 && next.1.start < one.1.end && !is_shared {
                let (one, next) = (&one.3.name, &next.3.name);
                return Err(format!("the lock gives `{one}` and `{next}` one place"));
            }
        }
        Ok(())
    }
}
