//! A plain device's dictionary: what it keeps, and that a full one loses nothing.

use fieldspan_od::Access::ReadWrite;
use fieldspan_od::table::{self, Field, Initial, Object, Table};
use fieldspan_od::{Abort, Address, DataType, Dictionary, Limits, Reset, TableDictionary};

const WORD: Field = Field::of(DataType::UNSIGNED16, ReadWrite);
const TEXT: Field = Field::at(1, "", DataType::VISIBLE_STRING, ReadWrite).through(3);
const LIMITS: Limits = Limits {
    low: None,
    high: Some(9),
};

#[rustfmt::skip]
const STANDARD: Table = table::checked(&[
    Object::variable(0x1014, "", &WORD.initial(Initial::Computed(|_, node| 0x80 + node as u64))),
    Object::variable(0x1017, "", &WORD),
]);
#[rustfmt::skip]
const OWN: Table = table::checked(&[
    Object::variable(0x1017, "", &WORD.value(100)),
    Object::variable(0x2000, "", &WORD.within(&LIMITS)).times(4),
    Object::array(0x2100, "", &[TEXT.initial(Initial::Text(&"none"))]),
    Object::variable(0x6000, "", &WORD.initial(Initial::Memory(2))),
]);

type Small = TableDictionary<3, 10>;

fn small() -> Small {
    Small::new(&[OWN, STANDARD], 5)
}

fn set(dictionary: &mut Small, index: u16, value: u64) -> Result<(), Abort> {
    dictionary.set(Address::new(index, 0), value)
}

fn text(sub: u8) -> Address {
    Address::new(0x2100, sub)
}

/// A byte at a time, as segments come.
fn write(dictionary: &mut Small, sub: u8, bytes: &[u8]) -> Result<(), Abort> {
    for (offset, &byte) in bytes.iter().enumerate() {
        dictionary.stage(text(sub), offset, &[byte])?;
    }
    dictionary.commit(text(sub))
}

#[test]
fn the_first_table_counts_and_each_reset_restores_its_part() {
    let dictionary = &mut small();
    let all = |it: &Small| [0x1014, 0x1017, 0x2000, 0x6000].map(|index| it.parameter(index, 0));
    assert_eq!(all(dictionary), [0x85, 100, 0, 0]);
    assert_eq!(dictionary.limits(Address::new(0x2003, 0)), LIMITS);
    for index in [0x1014, 0x1017, 0x2000, 0x6000] {
        set(dictionary, index, 0x0107).unwrap();
    }
    assert_eq!(dictionary.memory()[..5], [0, 0, 7, 1, 0]);
    dictionary.set_node(6);
    dictionary.restore(Reset::Communication);
    assert_eq!(all(dictionary), [0x86, 100, 0x0107, 0x0107]);
    dictionary.restore(Reset::Node);
    assert_eq!(all(dictionary), [0x86, 100, 0, 0]);
}

#[test]
fn a_full_dictionary_refuses_new_entries_only() {
    let dictionary = &mut small();
    (0x2000..0x2003).for_each(|index| set(dictionary, index, 1).unwrap());
    assert_eq!(set(dictionary, 0x2003, 4), Err(Abort::OUT_OF_MEMORY));
    assert_eq!(write(dictionary, 1, b"a"), Err(Abort::OUT_OF_MEMORY));
    set(dictionary, 0x2000, 2).unwrap();
    // Its initial value needs no room.
    set(dictionary, 0x2001, 0).unwrap();
    set(dictionary, 0x2003, 4).unwrap();
    let values = [0, 1, 2, 3].map(|n| dictionary.parameter(0x2000 + n, 0));
    assert_eq!(values, [2, 0, 1, 4]);
    assert_eq!(dictionary.bytes(text(1)), b"none");
}

#[test]
fn a_string_is_replaced_whole_or_not_at_all() {
    let dictionary = &mut small();
    write(dictionary, 1, b"abc").unwrap();
    set(dictionary, 0x1017, 1).unwrap();
    write(dictionary, 2, b"de").unwrap();
    let revision = dictionary.revision(text(1));
    assert_eq!(write(dictionary, 1, b"uvwxyz"), Err(Abort::OUT_OF_MEMORY));
    assert_eq!(dictionary.bytes(text(1)), b"abc");
    write(dictionary, 1, b"vwxyz").unwrap();
    assert_ne!(dictionary.revision(text(1)), revision);
    assert_eq!(dictionary.commit(text(1)), Err(Abort::NO_RESOURCE));
    dictionary.restore(Reset::Communication);
    let texts = [1, 2, 3].map(|sub| dictionary.bytes(text(sub)));
    assert_eq!(texts, [&b"vwxyz"[..], b"de", b"none"]);
}

#[test]
fn a_second_writer_takes_the_staging_area() {
    let dictionary = &mut small();
    dictionary.stage(text(1), 0, b"ab").unwrap();
    dictionary.stage(text(2), 0, b"cd").unwrap();
    assert_eq!(dictionary.stage(text(1), 2, b"e"), Err(Abort::NO_RESOURCE));
    assert_eq!(dictionary.commit(text(1)), Err(Abort::NO_RESOURCE));
    assert_eq!(dictionary.staged(), b"cd");
}
