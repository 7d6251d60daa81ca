//! The object list, and the parameters of the device profile that it refers to.

use std::collections::{BTreeMap, HashMap};

use fieldspan_od::table::Shape;
use fieldspan_od::{Address, DataType, Mappable};

use super::tree::Element;
use crate::device::diagnostic::Report;
use crate::device::literal::{self, Stated};
use crate::device::snapshot::OBJECT_FLAGS;
use crate::device::{AccessType, Entry, FileError, MAX_ENTRIES, MAX_FILE_BYTES, Object};

/// Types can refer to each other in a circle.
const MAX_TYPE_REFERENCES: usize = 8;

pub fn read(
    root: &Element,
    list: &Element,
    report: &mut Report,
) -> Result<BTreeMap<u16, Object>, FileError> {
    let parameters = Parameters::new(root);
    let mut objects = BTreeMap::<u16, Object>::new();
    let (mut entries, mut referenced_bytes) = (0, 0);
    for element in list
        .children
        .iter()
        .filter(|child| child.is("Object") || child.is("CANopenObject"))
    {
        let index = position(element, "index", report)?;
        let members: Vec<_> = element
            .children
            .iter()
            .filter(|child| child.is("SubObject") || child.is("CANopenSubObject"))
            .collect();
        let shape = match element
            .attribute("objectType")
            .and_then(|stated| stated.number::<u8>(report))
        {
            Some(8) => Shape::Array,
            Some(6 | 9) => Shape::Record,
            _ if members.is_empty() => Shape::Variable,
            _ => Shape::Record,
        };
        let object = objects
            .entry(index)
            .or_insert_with(|| Object::new(index, "", shape));
        object.name = element.string("name");
        let mut described = Vec::new();
        if shape == Shape::Variable {
            described.push((0, element));
        } else {
            object.shape = shape;
            if members.is_empty() {
                report.warn(element.line, format!("object {index:04X} has no entries"));
            }
        }
        for member in members {
            described.push((position(member, "subIndex", report)?, member));
        }
        for (sub, own) in described {
            let address = Address::new(index, sub);
            let array = (shape == Shape::Array && sub != 0).then_some(element);
            let parameter = parameters.of(own, report);
            entries += 1;
            referenced_bytes += parameter.map_or(0, Parameter::bytes);
            if entries > MAX_ENTRIES {
                return Err(report.too_many_entries(own.line));
            }
            if referenced_bytes > MAX_FILE_BYTES {
                return Err(report.error(
                    own.line,
                    "the references add up to more than a file may hold",
                ));
            }
            if object.entries.contains_key(&sub) {
                report.warn(
                    own.line,
                    format!("entry {address} is repeated; the last counts"),
                );
            }
            object.insert(entry(address, own, array, parameter, report)?);
        }
    }
    Ok(objects)
}

/// What a parameter, with its template and its type, says about the entries that refer to it.
#[derive(Default)]
struct Parameter<'a> {
    data_type: Option<DataType>,
    access: Option<Stated<'a>>,
    /// Low limit, high limit, default and actual value.
    values: [Option<Stated<'a>>; 4],
}

impl Parameter<'_> {
    fn bytes(&self) -> usize {
        self.values
            .iter()
            .flatten()
            .map(|stated| stated.text.len())
            .sum()
    }
}

struct Parameters<'a>(HashMap<&'a str, Parameter<'a>>);

impl<'a> Parameters<'a> {
    fn new(root: &'a Element) -> Self {
        let identified = || {
            root.walk()
                .filter_map(|element| Some((element.attribute("uniqueID")?.text, element)))
        };
        let mut parameters = Self(
            identified()
                .map(|(id, element)| (id, Self::own(element)))
                .collect(),
        );
        let references: Vec<_> = identified()
            .map(|(id, element)| {
                let data_type = element
                    .child("dataTypeIDRef")
                    .and_then(|reference| reference.attribute("uniqueIDRef"));
                (
                    id,
                    data_type.map(|stated| stated.text),
                    element.attribute("templateIDRef").map(|stated| stated.text),
                )
            })
            .collect();
        for _ in 0..MAX_TYPE_REFERENCES {
            references
                .iter()
                .for_each(|&(id, data_type, template)| parameters.inherit(id, data_type, template));
        }
        parameters
    }

    fn own(element: &'a Element) -> Parameter<'a> {
        let range =
            element
                .child("allowedValues")
                .and_then(|allowed| match &allowed.children[..] {
                    [only] if only.is("range") => Some(only),
                    _ => None,
                });
        let value = |parent: Option<&'a Element>, name| {
            let holder = parent?.child(name)?;
            Some(Stated {
                name: &holder.name,
                ..holder.attribute("value")?
            })
        };
        let simple = element
            .children
            .iter()
            .find_map(|child| literal::type_named(&child.name));
        Parameter {
            // An array's child names the type of its elements, not its own.
            data_type: simple.filter(|_| !element.is("array")),
            access: element.attribute("access"),
            values: [
                value(range, "minValue"),
                value(range, "maxValue"),
                value(Some(element), "defaultValue"),
                value(Some(element), "actualValue"),
            ],
        }
    }

    fn inherit(&mut self, id: &str, data_type: Option<&str>, template: Option<&str>) {
        let get = |id: Option<&str>| self.0.get(id?);
        let data_type = get(data_type)
            .or(get(template))
            .and_then(|source| source.data_type);
        let (access, values) = get(template)
            .map(|source| (source.access, source.values))
            .unwrap_or_default();
        if let Some(parameter) = self.0.get_mut(id) {
            parameter.data_type = parameter.data_type.or(data_type);
            parameter.access = parameter.access.or(access);
            parameter.values = std::array::from_fn(|n| parameter.values[n].or(values[n]));
        }
    }

    fn of(&self, element: &Element, report: &mut Report) -> Option<&Parameter<'a>> {
        let reference = element.attribute("uniqueIDRef")?;
        self.0.get(reference.text).or_else(|| {
            reference.warn(report, "refers to nothing");
            None
        })
    }
}

fn position<T: TryFrom<u64>>(
    element: &Element,
    attribute: &str,
    report: &Report,
) -> Result<T, FileError> {
    let stated = element.attribute(attribute).ok_or_else(|| {
        report.error(element.line, format!("{} has no {attribute}", element.name))
    })?;
    literal::hex(stated.text).ok_or_else(|| {
        stated.error(
            report,
            &format!("is not a hex number of {} digits", 2 * size_of::<T>()),
        )
    })
}

/// An entry's own attributes come first, then its parameter, then its array.
fn entry(
    address: Address,
    own: &Element,
    array: Option<&Element>,
    parameter: Option<&Parameter>,
    report: &mut Report,
) -> Result<Entry, FileError> {
    let inherited = |name| array.and_then(|array| array.attribute(name));
    let numbered = |stated: Stated| {
        let data_type = literal::hex(stated.text)
            .map(DataType)
            .or_else(|| literal::type_named(stated.text));
        data_type
            .ok_or_else(|| stated.error(report, "is not a data type: expected hex such as 0007"))
    };
    let data_type = (own.attribute("dataType").map(numbered))
        .or(parameter.and_then(|parameter| parameter.data_type).map(Ok))
        .or_else(|| inherited("dataType").map(numbered));
    let data_type = match data_type {
        Some(data_type) => data_type?,
        // A structured parameter travels as bytes.
        None if parameter.is_some() => {
            report.warn(
                own.line,
                format!("entry {address} has no simple type, and is taken as a DOMAIN"),
            );
            DataType::DOMAIN
        }
        None => return Err(report.error(own.line, format!("entry {address} has no dataType"))),
    };
    if data_type.name().is_none() {
        report.warn(
            own.line,
            format!("entry {address} has {data_type}, whose size is unknown"),
        );
    }

    let access = match own
        .attribute("accessType")
        .or(parameter.and_then(|parameter| parameter.access))
        .or(inherited("accessType"))
    {
        Some(stated) if stated.text == "noAccess" => {
            stated.warn(report, &format!("of {address} is taken as const"));
            AccessType::Const
        }
        Some(stated) => literal::access(stated.text)
            .ok_or_else(|| stated.error(report, "is none of ro, wo, rw and const"))?,
        None => {
            // Read access is a parameter's default.
            if parameter.is_none() {
                report.warn(
                    own.line,
                    format!("entry {address} has no accessType, and is taken as ro"),
                );
            }
            AccessType::Ro
        }
    };

    let mut entry = Entry::new(address, own.string("name"), data_type, access);
    entry.denotation = own
        .attribute("denotation")
        .map(|stated| stated.text.to_owned());
    if let Some(stated) = own.attribute("PDOmapping").or(inherited("PDOmapping")) {
        entry.mappable = match stated.text.to_ascii_lowercase().as_str() {
            "tpdo" => Mappable::Transmit,
            "rpdo" => Mappable::Receive,
            "default" | "optional" => access.direction(),
            "no" => Mappable::No,
            _ => {
                stated.warn(
                    report,
                    "is none of no, default, optional, TPDO and RPDO, and is taken as no",
                );
                Mappable::No
            }
        };
    }
    if let Some(flags) = own.attribute("objFlags").or(inherited("objFlags")) {
        let digits = flags.text.trim_start_matches("0x");
        entry.other_keys = vec![(OBJECT_FLAGS.to_owned(), format!("0x{digits}"))];
    }
    let names = ["lowLimit", "highLimit", "defaultValue", "actualValue"];
    let stated = std::array::from_fn(|n| {
        own.attribute(names[n])
            .or(parameter.and_then(|parameter| parameter.values[n]))
    });
    literal::assign(&mut entry, stated, report);
    Ok(entry)
}
