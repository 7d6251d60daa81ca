//! Describing a gateway port from the tables that its dictionary runs on.

use fieldspan_od::image::{self, Image, Variable};
use fieldspan_od::table::{self, Initial, Shape, Table};
use fieldspan_od::{Address, DataType};

use super::{AccessType, DeviceFile, DynamicChannel, Entry, LookupError, Object, Value};

pub(super) const COUNT_NAME: &str = "Highest sub-index supported";

impl DeviceFile {
    /// The entries of `tables` that `keep` accepts, with their initial values on `node`. The first
    /// table that has an index counts. Sub-index 0 comes with any other entry of its object.
    pub fn from_tables(tables: &[Table], node: u8, keep: impl Fn(Address) -> bool) -> Self {
        let mut file = Self::default();
        for source in tables.iter().copied().flatten() {
            for index in source.index..=source.last_index {
                let is_first =
                    table::find(tables, index).is_some_and(|first| std::ptr::eq(first, source));
                let object = describe_object(source, index, node, &keep);
                if is_first && !object.entries.is_empty() {
                    file.objects.insert(index, object);
                }
            }
        }
        file
    }

    /// Adds a named network variable, with its array if that is new. `None` if `address` is not
    /// that of a network variable.
    pub fn add_network_variable(&mut self, address: Address, name: &str) -> Option<&mut Entry> {
        let Variable {
            image, data_type, ..
        } = Variable::at(address)?;
        let (access, direction) = network_access(image);
        let object = self.objects.entry(address.index).or_insert_with(|| {
            let name = format!("{direction} {data_type} {:04X}", address.index);
            Object::new(address.index, name, Shape::Array)
        });
        object.insert(Entry {
            mappable: access.direction(),
            ..Entry::new(address, name, data_type, access)
        });
        let highest = *object.entries.keys().next_back()?;
        object.insert(Entry::count(address.index, COUNT_NAME, highest));
        object.entries.get_mut(&address.sub)
    }

    /// Declares the network variables of all types over two images of this size.
    pub fn add_dynamic_channels(&mut self, image_bytes: usize) {
        let channel = |image, data_type: DataType| {
            let size = data_type.size()?;
            let most = usize::from(image::INDICES_PER_TYPE) * image::VARIABLES_PER_INDEX;
            let count = (image_bytes / size).min(most);
            let index = |number| {
                Some(
                    Variable {
                        image,
                        data_type,
                        offset: number * size,
                    }
                    .address()?
                    .index,
                )
            };
            Some(DynamicChannel {
                data_type,
                access: network_access(image).0,
                indices: index(0)?..=index(count.checked_sub(1)?)?,
                offset: 0,
                max_number: count as u32,
            })
        };
        self.info.dynamic_channels = [Image::Input, Image::Output]
            .into_iter()
            .flat_map(|image| {
                image::TYPES
                    .into_iter()
                    .filter_map(move |data_type| channel(image, data_type))
            })
            .collect();
    }

    pub fn set_default(&mut self, address: Address, value: Value) -> Result<(), LookupError> {
        self.entry_mut(address)
            .ok_or(LookupError::NotFound)?
            .default = Some(value);
        Ok(())
    }

    pub fn set_configured(&mut self, address: Address, value: Value) -> Result<(), LookupError> {
        self.entry_mut(address)
            .ok_or(LookupError::NotFound)?
            .configured = Some(value);
        Ok(())
    }
}

fn network_access(image: Image) -> (AccessType, &'static str) {
    match image {
        Image::Input => (AccessType::Ro, "Inputs"),
        Image::Output => (AccessType::Rww, "Outputs"),
    }
}

fn describe_object(
    source: &table::Object,
    index: u16,
    node: u8,
    keep: &impl Fn(Address) -> bool,
) -> Object {
    let name = if source.last_index > source.index {
        format!("{} {}", source.name.0, index - source.index + 1)
    } else {
        source.name.0.to_owned()
    };
    let mut object = Object::new(index, name, source.shape);
    let subs = source
        .fields
        .iter()
        .flat_map(|field| field.sub..=field.last_sub);
    let kept: Vec<u8> = subs.filter(|&sub| keep(Address::new(index, sub))).collect();
    for &sub in kept.first().map(|_| &0).into_iter().chain(&kept) {
        if let Some(entry) = describe_entry(source, &object.name, Address::new(index, sub), node) {
            object.insert(entry);
        }
    }
    object
}

fn describe_entry(
    source: &table::Object,
    object_name: &str,
    address: Address,
    node: u8,
) -> Option<Entry> {
    let on = |node| source.entry(address, node).ok();
    let live = on(node)?;
    let field = source.field(address.sub);
    let name = match field {
        _ if source.shape == Shape::Variable => object_name.to_owned(),
        None => COUNT_NAME.to_owned(),
        Some(field) if field.last_sub == field.sub => field.name.0.to_owned(),
        Some(field) => format!(
            "{} {}",
            field.name.0,
            u16::from(address.sub - field.sub) + 1
        ),
    };
    let base = live.value.checked_sub(node.into()).filter(|base| {
        [1, 127]
            .into_iter()
            .all(|node| on(node).map(|entry| entry.value) == base.checked_add(node.into()))
    });
    let default = match field.map(|field| field.initial) {
        Some(Initial::Text(text)) => Some(Value::text(text)),
        _ if live.data_type.size().is_none() => None,
        _ => Some(base.map_or(Value::Number(live.value), Value::NodePlus)),
    };
    let limits = field
        .and_then(|field| field.limits)
        .copied()
        .unwrap_or_default();
    let mappable = live.mappable;
    Some(Entry {
        mappable,
        low: limits.low.map(Value::Number),
        high: limits.high.map(Value::Number),
        default,
        ..Entry::new(
            address,
            name,
            live.data_type,
            AccessType::of(live.access, mappable),
        )
    })
}
