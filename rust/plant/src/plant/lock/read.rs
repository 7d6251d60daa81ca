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
use crate::plant::keys::{Key, Keys, keys};
use crate::plant::kinds::{Kind, Nested, word};
use crate::plant::syntax::{self, Item, Table};
use crate::plant::{Priority, parse_address};

const RESTORE: &str = "restore the lock from version control. Delete it only if every PLC will be \
                       programmed anew: its signals may then move unnoticed";
const MERGE: &str = "take the whole lock from the side that the PLC was programmed with, and \
                     build again";

keys! {
    struct LockKeys {
        format: u8 = whole(FORMAT..=u8::MAX), "The version of this format";
        mapping_version: u8 = whole(0..=0xF0), "Of each PReq and PRes under a PLC";
        frames: Nested = nested(one_or_more(&FrameKeys::schema())), "Each frame between a device and a port";
    }

    struct FrameKeys {
        network: Nested = nested(NetworkKeys::schema()), "Where it is sent";
        gateway: Nested = nested(NodeKeys::schema()), "The port at one end";
        device: Nested = nested(NodeKeys::schema()), "The device at the other end";
        direction: Direction = word(&[Direction::Input, Direction::Output].map(|it| (it.name(), it))), "Seen from the device";
        can_id: u16 = whole(0..=0x7FF), "Absent on POWERLINK";
        priority: Priority = word(&[("high", Priority::High), ("low", Priority::Low)]), "What its CAN-ID was chosen for";
        bytes: u16 = whole(1..=MAX_PAYLOAD), "Its length";
        padding: Vec<String> = list(text()), "Variables that must stay unused";
        signals: Nested = nested(one_or_more(&SignalKeys::schema())), "What it carries";
    }

    struct NetworkKeys {
        name: String = text(), "As in the plant file";
        id: u8 = whole(1..=254), "Its number";
    }

    struct NodeKeys {
        name: String = text(), "As in the plant file";
        node: u8 = whole(1..=254), "Its node ID";
    }

    struct SignalKeys {
        byte: u16 = whole(0..=MAX_PAYLOAD), "Its offset in the frame";
        name: String = text(), "Without the device's name";
        r#type: DataType = fixed_size_type(), "Its data type";
        variable: String = text(), "The address of its network variable";
        retired: bool = flag(), "No link uses it any more";
    }
}

fn fixed_size_type() -> Kind<DataType> {
    let types = (0..0x20).map(DataType).filter(|it| it.size().is_some());
    word(&Vec::from_iter(
        types.filter_map(|it| Some((it.name()?, it))),
    ))
}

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
    let format = LockKeys::find(&root).format;
    if format.require().map_err(damaged)? > FORMAT {
        let message = "a later release of fieldspan has written this lock";
        let problem = format.require_item()?.problem(message);
        return Err(problem.help("use that release"));
    }
    let lock = read_root(&root).map_err(damaged)?;
    lock.check_overlaps()
        .map_err(|message| Problem::at(&(0..0), message).help(MERGE))?;
    Ok(lock)
}

fn read_root(root: &Table) -> Result<Lock> {
    let keys = LockKeys::of(root)?;
    Ok(Lock {
        mapping_version: keys.mapping_version.require()?,
        frames: (keys.frames.list().iter().map(read_frame)).collect::<Result<_>>()?,
    })
}

fn read_frame(item: &Item) -> Result<LockedFrame> {
    let keys = FrameKeys::read(item)?;
    let (direction, can_id) = (keys.direction.require()?, keys.can_id.get()?);
    if can_id.is_some_and(is_restricted) {
        return Err((keys.can_id.require_item()?).problem("no PDO may have this CAN-ID"));
    }
    let (frame, longest) = match (can_id, direction) {
        (Some(id), _) => (Frame::Can(id), 64),
        (None, Direction::Input) => (Frame::PRes, MAX_PAYLOAD),
        (None, Direction::Output) => (Frame::PReq, MAX_PAYLOAD),
    };
    let network = NetworkKeys::read(keys.network.require_item()?)?;
    let gateway = NodeKeys::read(keys.gateway.require_item()?)?;
    let device = NodeKeys::read(keys.device.require_item()?)?;
    let named = |name: Key<String>, id: Key<u8>| -> Result<Named> {
        let (name, id) = (name.require()?, id.require()?);
        Ok(Named { name, id })
    };
    let padding = keys.padding.list().into_iter();
    let padding = padding.map(|it| Ok(read_variable(&it, direction)?.1));
    let mut frame = LockedFrame {
        network: named(network.name, network.id)?,
        gateway: named(gateway.name, gateway.node)?,
        device: named(device.name, device.node)?,
        direction,
        frame,
        priority: keys.priority.get()?,
        bytes: keys.bytes.require_item()?.integer(1..=longest)?,
        padding: padding.collect::<Result<_>>()?,
        places: Vec::new(),
    };
    for item in keys.signals.require_item()?.list() {
        frame.places.push(read_place(&item, &frame)?);
    }
    frame.places.sort_by_key(|it| it.byte);
    Ok(frame)
}

fn read_place(item: &Item, frame: &LockedFrame) -> Result<Place> {
    let keys = SignalKeys::read(item)?;
    let data_type = keys.r#type.require()?;
    let (variable, address) = read_variable(keys.variable.require_item()?, frame.direction)?;
    let place = Place {
        byte: keys.byte.require()?,
        name: keys.name.require()?,
        data_type,
        variable: address,
        is_retired: keys.retired.or(false)?,
    };
    // A type that the process images lack lies in a variable of the same size.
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
